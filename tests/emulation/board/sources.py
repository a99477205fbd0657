"""Copies of the driver's sources to build from, with a fault put in if a test asks for one."""

import contextlib
import tempfile
from pathlib import Path

from tests.emulation.tools import REPOSITORY

HANDLER, TWIN, REGISTERS_H = "asm/fiq.S", "kernel_module/sampler.c", "kernel_module/registers.h"
_HEADERS = ("asm/fiq.h", "kernel_module/sampler.h", "kernel_module/crankdaq.h")


@contextlib.contextmanager
def source_tree(mutation):
    """`mutation` is None, or (file, old text, new text, which occurrence)."""
    with tempfile.TemporaryDirectory() as folder:
        for name in (HANDLER, TWIN, REGISTERS_H, *_HEADERS):
            text = (REPOSITORY / name).read_text()
            if mutation and mutation[0] == name:
                text = _mutated(text, *mutation[1:])
            Path(folder, name).parent.mkdir(exist_ok=True)
            Path(folder, name).write_text(text)
        yield Path(folder)


def _mutated(text, old, new, occurrence=0):
    pieces = text.split(old)
    if occurrence >= len(pieces) - 1:
        raise LookupError(f"the source no longer has {old!r}")
    return old.join(pieces[: occurrence + 1]) + new + old.join(pieces[occurrence + 1 :])
