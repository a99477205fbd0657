import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import hccid
from hccid.compiled.cache import cache_folder

KERNEL = "from hccid.compiled.jit import kernel\n{}\n@kernel\ndef {}():\n    return {}\n"
ASK = "from hccid.caller import ask; print(ask(), sum(ask.stats.cache_hits.values()))"
VARIABLES = ("HCCID_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME")


@pytest.mark.slow
def test_a_warm_cache_runs_the_new_code_after_a_change_in_a_callees_file(tmp_path):
    package = shutil.copytree(Path(hccid.__file__).parent, tmp_path / "hccid")
    caller = KERNEL.format("from hccid.callee import answer", "ask", "answer()")
    (package / "caller.py").write_text(caller)
    environment = os.environ | {"HCCID_CACHE_DIR": str(tmp_path / "cache")}

    def answer_and_hits():
        command = [sys.executable, "-Bc", ASK]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    (package / "callee.py").write_text(KERNEL.format("", "answer", 1))
    assert answer_and_hits() == ["1", "0"]
    assert answer_and_hits() == ["1", "1"]
    (package / "callee.py").write_text(KERNEL.format("", "answer", 2))
    assert answer_and_hits() == ["2", "0"]


@pytest.fixture
def places(tmp_path, monkeypatch):
    for name in VARIABLES:
        (tmp_path / name).mkdir()
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("unusable", range(5))
def test_the_first_usable_place_is_taken(places, monkeypatch, unusable):
    for name in VARIABLES[:unusable]:
        monkeypatch.setenv(name, "/dev/null/nowhere")
    expected = [*VARIABLES, f"hccid-{os.getuid()}"][unusable]
    assert cache_folder.__wrapped__().is_relative_to(places / expected)


def test_a_shared_folder_that_others_can_write_is_not_used(places, monkeypatch):
    for name in VARIABLES:
        monkeypatch.setenv(name, "/dev/null/nowhere")
    shared = places / f"hccid-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    assert not cache_folder.__wrapped__().is_relative_to(shared)


def test_only_builds_that_are_long_unused_are_removed(places):
    root = places / "HCCID_CACHE_DIR"
    old, recent, foreign = (root / f"build-{name}" for name in ("0" * 16, "1" * 16, "mine"))
    for folder in (old, recent, foreign):
        folder.mkdir()
    for folder in (old, foreign):
        os.utime(folder, (0, 0))
    in_use = cache_folder.__wrapped__()
    assert set(root.iterdir()) == {recent, foreign, in_use}
