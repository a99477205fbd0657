"""`hccid analyze`: a cycle table from a pressure file."""

import logging
import math
from argparse import Namespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hccid.cli.inputs import protect_from_table, read_config
from hccid.cli.output import print_json, print_table
from hccid.combustion.batch import Batch
from hccid.combustion.cycle import COLUMNS
from hccid.combustion.plan import make_plan
from hccid.combustion.status import SensorFault, Status
from hccid.files.cycle_table import write_table
from hccid.files.settings import write_beside
from hccid.sources import read_aligned

_MEANS = ("imep_net_bar", "imep_gross_bar", "ca10_deg", "ca50_deg", "ca90_deg", "p_max_bar")
_COLUMNS = (
    ("Cyl.", "cylinder", "d"),
    ("OK", "ok", ",d"),
    ("Partial", "partial", ",d"),
    ("Misfire", "misfire", ",d"),
    ("Invalid", "invalid", ",d"),
    ("Net IMEP,\nbar", "imep_net_bar", ".3f"),
    ("CA50,\n°", "ca50_deg", ".2f"),
    ("Peak,\nbar", "p_max_bar", ".1f"),
)
_FAULTS = {
    SensorFault.CLIPPED: "have a clipped peak",
    SensorFault.STUCK: "have a stuck signal",
    SensorFault.NO_COMPRESSION: "show no compression; check input.tdc_deg and input.step_deg",
}
_log = logging.getLogger(__name__)


def main(args: Namespace) -> None:
    """Analyse each whole cycle, and show each cylinder's means."""
    protect_from_table(args.output, args.file, args.config)
    config = read_config(args.config, "engine")
    assert config.engine
    trace = read_aligned(args.file, config)
    plan = make_plan(config.engine, config.analysis, trace.edges_per_turn, trace.tdc_deg)
    rows = Batch(plan).analyse(trace.pressure_bar)
    if args.output:
        write_table(args.output, [{name: rows[name] for name in COLUMNS}])
        write_beside(args.output, config)

    for fault, symptom in _FAULTS.items():
        if count := np.count_nonzero(rows["sensor_fault"] == fault):
            _log.warning("%s: %d of %d cycles %s", args.file, count, len(rows), symptom)
    numbers = range(1, config.engine.cylinders + 1)
    cylinders = [_summary(number, rows[rows["cylinder"] == number]) for number in numbers]
    if args.json:
        print_json({"cycles": int(rows["cycle"].max(initial=0)), "cylinders": cylinders})
    else:
        print_table(cylinders, _COLUMNS, "Cycles, and their means")


def _summary(cylinder: int, rows: NDArray[Any]) -> dict[str, Any]:
    known = {name: rows[name][np.isfinite(rows[name])] for name in _MEANS}
    return {
        "cylinder": cylinder,
        "cycles": len(rows),
        **{status.word: int(np.count_nonzero(rows["status"] == status)) for status in Status},
        **{name: float(found.mean()) if len(found) else math.nan for name, found in known.items()},
    }
