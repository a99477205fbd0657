import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_loop_allocates_nothing_and_runs_while_another_thread_holds_the_gil(tmp_path):
    library = tmp_path / "probe.so"
    source = ROOT / "tests" / "support" / "probe.c"
    subprocess.run(["gcc", "-shared", "-fPIC", "-o", library, source], check=True)
    environment = os.environ | {"LD_PRELOAD": str(library), "PYTHONMALLOC": "malloc"}
    command = [sys.executable, "-m", "tests.support.probe"]
    seen = json.loads(subprocess.check_output(command, env=environment, cwd=ROOT, timeout=600))
    assert seen["allocations"] == 0
    assert seen["control_allocations"] > 0
    assert seen["predictions"] > 120
    assert {"LOST_SAMPLES", "EDGE", "INDEX", "SPEED_JUMP", "STALL"} <= set(seen["faults"])
