"""The time that the compiled analysis and predictor take, on the virtual engine's cycles."""

import timeit
from collections.abc import Callable

import numpy as np

from hccid.combustion.cycle import Row, analyse_cycles
from hccid.combustion.plan import make_plan
from hccid.compiled.jit import kernel
from hccid.compiled.records import Floats
from hccid.config import Config
from hccid.files.spool import spooled
from hccid.learning.model import DEFAULT_INPUTS, DEFAULT_TARGET
from hccid.learning.offline import PRESETS, train
from hccid.learning.online import Learner, adapt, load_learner, predict
from hccid.learning.pairs import training_pairs
from hccid.simulation import PAPER_ENGINE, on_virtual_rig, simulate
from hccid.sources import configured_wiring, rig_maker

_CYCLES = 1000
_REPEATS = 31
_SOI = DEFAULT_INPUTS.index("soi_deg_btdc")


def time_kernels() -> dict[str, float]:
    """Return `predictor_us` and `analysis_us`, each the median of many passes."""
    config = on_virtual_rig(Config())
    return {"predictor_us": _time_predictor(config), "analysis_us": _time_analysis(config)}


def _time_predictor(config: Config) -> float:
    with spooled(simulate(config, _CYCLES), DEFAULT_INPUTS, DEFAULT_TARGET) as rows:
        network = train(rows, DEFAULT_INPUTS, DEFAULT_TARGET, PRESETS["paper"])
        pairs = np.vstack(list(training_pairs(rows[1])))
    learner, x = Learner.new(), np.zeros(len(DEFAULT_INPUTS))
    load_learner(learner, network, 1, network.adaptation)
    candidates = np.linspace(280, 370, 11)
    return _median_us(lambda: _adapt_and_predict(learner, pairs, candidates, x)) / len(pairs)


def _time_analysis(config: Config) -> float:
    wiring = configured_wiring(config)
    plan = make_plan(PAPER_ENGINE, config.analysis, wiring.edges_per_turn, wiring.tdc_deg)
    samples, start = len(plan.heat_j), plan.cylinders[0].start
    codes = rig_maker(config)().advance(start + _CYCLES * samples).codes[start:, 0]
    traces_bar = codes.astype(np.float64).reshape(-1, samples) * wiring.bar_per_code[0]
    rows = Row.zeros(_CYCLES)
    return _median_us(lambda: analyse_cycles(plan, 1, traces_bar, rows)) / _CYCLES


@kernel
def _adapt_and_predict(learner: Learner, pairs: Floats, candidates: Floats, x: Floats) -> float:
    total = 0.0  # returned, so that the compiler cannot drop a prediction
    for k in range(len(pairs)):
        adapt(learner, pairs[k - 1, :-1], pairs[k - 1, -1])
        for i in range(len(x)):
            x[i] = pairs[k, i]
        for soi_deg_btdc in candidates:
            x[_SOI] = soi_deg_btdc
            total += predict(learner, x)
    return total


def _median_us(work: Callable[[], object]) -> float:
    work()
    return float(np.median(timeit.repeat(work, repeat=_REPEATS, number=1))) * 1e6
