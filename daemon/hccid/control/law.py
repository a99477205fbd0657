"""The control law: predict a row of candidates, and choose the actuator's value for a target.

In closed loop the actuator is a function of the state, so recent cycles cannot tell the effect
of one from that of the other. The actuator's effect is therefore the offline model's alone, from
data in which it moved freely. All that is learned in the loop is a trim that is the same for
every candidate.
"""

import math
from typing import Annotated

from hccid.compiled.jit import kernel
from hccid.compiled.records import Floats, Record
from hccid.compiled.vectors import argmax
from hccid.config import MAX_CANDIDATES
from hccid.control.trim import Trim, clear_trim, learn_trim, restart_trim, trim_for, unsettle
from hccid.learning.hidden import MAX_INPUTS
from hccid.learning.online import Learner, predict, predict_offline, sweep

_CENTRE_GAIN = 0.2
_NOISE_PENALTY = 0.25
_SHORTFALL_GAIN = 0.01
_MOST_SHORTFALL = 0.25  # in deviations of the noise, so that it cannot wind up
_SLOPE_DOUBT = 0.3  # of the model's slope, as a fraction


class Law(Record):
    """One cylinder's settings and memory."""

    actuator: int  # its place among the inputs
    candidates: int
    movement_penalty: float

    has_chosen: bool
    awaits_outcome: bool  # of the last choice
    centre: float  # the actuator's recent mean
    shortfall: float  # by which penalty and limits leave the target missed, on average
    target: float
    predicted: float  # for the last choice
    updates: int  # the learner's, at the last choice
    trim: Annotated[Trim, Trim.dtype]
    x: Annotated[Floats, "f8", MAX_INPUTS]  # from here on, workspace
    outcomes: Annotated[Floats, "f8", MAX_CANDIDATES]


@kernel
def choose(law: Law, learner: Learner, x: Floats, target: float, low: float, high: float) -> float:
    """Return the best value within `low`…`high` and the trained range, or NaN if there is none."""
    low, high = max(low, learner.low[law.actuator]), min(high, learner.high[law.actuator])
    _learn_outcome(law, learner)
    for i in range(learner.inputs):
        law.x[i] = x[i]
    centre = law.centre if law.has_chosen else (low + high) / 2
    law.x[law.actuator] = centre
    resting, adapted = predict_offline(learner, law.x), predict(learner, law.x)
    if not (low <= high and math.isfinite(adapted) and math.isfinite(target)):
        law.awaits_outcome, law.predicted = False, math.nan
        return math.nan
    if not law.has_chosen or learner.updates > law.updates:
        restart_trim(law.trim, resting, adapted, learner.rmse)
    elif target != law.target:
        unsettle(law.trim, _SLOPE_DOUBT * (target - law.target))
    trim = trim_for(law.trim, resting, adapted) + law.shortfall

    outcomes, spacing = law.outcomes[: law.candidates], (high - low) / (law.candidates - 1)
    for i in range(law.candidates):
        outcomes[i] = low + i * spacing
    sweep(learner, learner.offline_beta, law.x, law.actuator, outcomes)
    for i in range(law.candidates):
        outcomes[i] += trim - target
    if law.has_chosen and target != law.target and outcomes[-1] != outcomes[0]:
        # Or the penalty would keep pulling towards where the old target had the actuator.
        shift = (target - law.target) * (high - low) / (outcomes[-1] - outcomes[0])
        law.centre = centre = min(max(centre + shift, low), high)
    weight = _movement_weight(law, outcomes, resting + trim - target) if law.has_chosen else 0.0
    place, error = _best_place(outcomes, (centre - low) / spacing if spacing else 0.0, weight)
    choice = min(low + place * spacing, high)

    law.centre = centre + _CENTRE_GAIN * (choice - centre) if law.has_chosen else choice
    law.has_chosen, law.awaits_outcome, law.updates = True, True, learner.updates
    law.target, law.predicted = target, target + error - law.shortfall
    bound = _MOST_SHORTFALL * math.sqrt(law.trim.noise_variance)
    law.shortfall = min(
        max(law.shortfall + _SHORTFALL_GAIN * (law.predicted - target), -bound), bound
    )
    return choice


@kernel
def forget(law: Law) -> None:
    """Start afresh, as another model needs another trim."""
    law.has_chosen, law.awaits_outcome, law.shortfall = False, False, 0.0
    clear_trim(law.trim)


@kernel
def _learn_outcome(law: Law, learner: Learner) -> None:
    """If the learner's newest pair is what came of the last choice, correct the trim by it.

    The pair has the inputs that were applied, and any of them may differ from the plan.
    """
    if not law.awaits_outcome or learner.updates != law.updates + 1:
        return
    x = learner.pair_x[learner.newest]
    learn_trim(law.trim, learner.pair_target[learner.newest] - predict_offline(learner, x))
    law.updates = learner.updates


@kernel
def _movement_weight(law: Law, outcomes: Floats, resting_error: float) -> float:
    """Return the cost of moving by one candidate, squared.

    A move is valued by its effect on the target. It costs more when the error to be mended is
    small beside the noise, so that a stable point is left alone.
    """
    spread = outcomes[argmax(outcomes, 1.0)] - outcomes[argmax(outcomes, -1.0)]
    noise = law.trim.noise_variance
    penalty = law.movement_penalty + _NOISE_PENALTY * noise / (resting_error**2 + 0.1 * noise)
    return float(penalty * (spread / (len(outcomes) - 1)) ** 2)


@kernel
def _best_place(errors: Floats, centre: float, weight: float) -> tuple[float, float]:
    """Minimise error² + weight·(place - centre)² along the straight lines between candidates."""
    least, best, best_error = math.inf, math.nan, math.nan
    for i in range(len(errors) - 1):
        slope = errors[i + 1] - errors[i]
        curvature = slope**2 + weight
        along = (weight * (centre - i) - slope * errors[i]) / curvature if curvature else 0.0
        along = min(max(along, 0.0), 1.0)
        error = errors[i] + slope * along
        cost = error**2 + weight * (i + along - centre) ** 2
        if cost < least:
            least, best, best_error = cost, i + along, error
    return best, best_error
