"""What the other tests here rely on: the cache, and how a missing tool is reported."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.emulation.cache import made_once
from tests.emulation.tools import require


def test_an_interrupted_folder_is_made_again_from_nothing(tmp_path):
    def interrupted(folder):
        (folder / "half").touch()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        made_once(tmp_path / "entry", interrupted)
    folder = made_once(tmp_path / "entry", lambda folder: (folder / "whole").touch())
    assert [path.name for path in folder.iterdir()] == ["whole"]


def test_two_workers_make_a_folder_once_and_both_see_all_of_it(tmp_path):
    calls = []

    def make(folder):
        calls.append(folder)
        time.sleep(0.1)
        (folder / "last").touch()

    def work(_):
        return (made_once(tmp_path / "entry", make) / "last").exists()

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(work, range(2))) == [True, True]
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("ci", "outcome"), [("", pytest.skip.Exception), ("true", pytest.fail.Exception)]
)
def test_a_missing_emulator_skips_except_in_ci(ci, outcome, monkeypatch):
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception)) as raised:
        require("qemu-system-none")
    assert raised.type is outcome
    assert "qemu-system-none is not installed" in str(raised.value)
