"""The command line, called in this process."""

import contextlib
import io
import json
import logging
from pathlib import Path

from hccid.cli.main import main


def call(*arguments):
    """Return the exit status, standard output, and standard error with the log."""
    out, err = io.StringIO(), io.StringIO()
    log, to_err = logging.getLogger(), logging.StreamHandler(err)
    log.addHandler(to_err)
    try:
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            status = main([str(argument) for argument in arguments])
    finally:
        log.removeHandler(to_err)
    return status, out.getvalue(), err.getvalue()


def succeed(*arguments):
    status, out, err = call(*arguments)
    assert status == 0, err
    return out


def as_json(*arguments):
    """Return the one object that the command prints with --json, which must be strict JSON."""

    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    found = json.loads(succeed(*arguments, "--json"), parse_constant=refuse)
    assert isinstance(found, dict)
    return found


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
