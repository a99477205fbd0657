"""A file is replaced whole, or not at all."""

import errno
import os
import stat

import pytest

from hccid.errors import InputError
from hccid.files.atomic import atomic_write


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old").write_bytes(b"old")
    return tmp_path / "old"


def write(path):
    with atomic_write(path) as file:
        file.write(b"new")


def test_the_old_file_stays_until_the_end_and_passes_on_its_permissions(old):
    old.chmod(0o640)
    with atomic_write(old) as file:
        file.write(b"new")
        file.flush()
        assert old.read_bytes() == b"old"
    assert old.read_bytes() == b"new"
    assert stat.S_IMODE(old.stat().st_mode) == 0o640
    assert list(old.parent.iterdir()) == [old]


def test_a_new_file_has_normal_permissions(old):
    write(old.with_name("new"))
    assert old.with_name("new").stat().st_mode == old.stat().st_mode


def test_an_interruption_leaves_the_old_file_alone(old):
    with pytest.raises(KeyboardInterrupt), atomic_write(old):
        raise KeyboardInterrupt
    assert old.read_bytes() == b"old"
    assert list(old.parent.iterdir()) == [old]


def test_a_full_disk_is_named_and_leaves_the_old_file_alone(old, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="old: cannot write it: No space"):
        write(old)
    assert old.read_bytes() == b"old"


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent/a", "folder does not exist"), (".", "is a folder"), ("old/a", "Not a directory")],
)
def test_a_bad_path_fails_on_entry(old, name, message):
    with pytest.raises(InputError, match=message), atomic_write(old.parent / name):
        pytest.fail("the job started")


def test_a_link_is_followed(old):
    link = old.with_name("link")
    link.symlink_to(old)
    write(link)
    assert link.is_symlink()
    assert old.read_bytes() == b"new"


def test_a_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with os.fdopen(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(tmp_path / "pipe")
        assert reader.read() == b"new"
    assert (tmp_path / "pipe").is_fifo()
