"""The builds of the capture code, as parameters for a test. Each makes a `Bench`."""

from functools import partial

import pytest

from tests.emulation.board.board import FAST_NS, SLOW_NS
from tests.emulation.board.handler import HandlerBench
from tests.emulation.board.twin import TwinBench

ARM1176 = partial(HandlerBench, "1176", 6)
CORTEX_A7 = partial(HandlerBench, "CORTEX_A7", 7)
_HANDLERS = {"arm1176": ARM1176, "cortex-a7": CORTEX_A7}


def _at_both_speeds(builds):
    return pytest.mark.parametrize(
        "make",
        [
            pytest.param(partial(build, access_ns), id=f"{name}-{access_ns}ns")
            for name, build in builds.items()
            for access_ns in (FAST_NS, SLOW_NS)
        ],
    )


on_both_cores = _at_both_speeds(_HANDLERS)
on_every_path = _at_both_speeds(_HANDLERS | {"c": TwinBench})
