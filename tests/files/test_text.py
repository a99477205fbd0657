"""Decoding, and files that cannot be read."""

import errno
import gzip
from pathlib import Path

import pytest

from hccid.errors import InputError
from hccid.files.text import open_text, shorten

TEXT = "Winkel [°];Zündung\n-360;1,5\n"


def read(path):
    with open_text(path) as file:
        return file.read()


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends_read_alike(tmp_path, encoding, newline):
    (tmp_path / "a").write_text(TEXT, encoding, newline=newline)
    assert read(tmp_path / "a") == TEXT


def test_a_code_page_may_first_show_far_into_the_file(tmp_path):
    (tmp_path / "a").write_text("1\n" * 50_000 + "°", "cp1252")
    assert read(tmp_path / "a").endswith("1\n°")


@pytest.mark.parametrize("content", [gzip.compress(b"1,2"), b"PK\x03\x04", bytes(100)], ids=len)
def test_binary_is_refused(tmp_path, content):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match="not a text file"):
        read(tmp_path / "a")


@pytest.mark.parametrize(("name", "message"), [("absent", "no such file"), (".", "a folder")])
def test_a_wrong_path_is_named(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / name)


def test_a_forbidden_file_is_named(monkeypatch):
    def forbid(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "open", forbid)
    with pytest.raises(InputError, match="secret: cannot read it: Permission denied"):
        read(Path("secret"))


def test_a_quoted_piece_is_one_short_printable_line():
    assert shorten("a\n\x1b[0m" + "b" * 100) == "a ?[0m" + "b" * 54 + "..."
