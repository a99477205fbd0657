"""What training produces, and the settings under which it adapts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from hccid.compiled.records import Floats
from hccid.config import MAX_RING_SIZE, Prediction
from hccid.errors import InputError

DEFAULT_INPUTS = ("ca90_deg", "ti_ms", "soi_deg_btdc", "p_ivc_bar", "p_evo_bar", "p_nvo_bar")
DEFAULT_TARGET = "ca50_deg"
BURN_ANGLES = ("ca10_deg", "ca50_deg", "ca90_deg")


@dataclass(frozen=True)
class Adaptation:
    """The paper's r, W0 and the diagonal of W1: one number, or one per slot, oldest first."""

    ring_size: int = 8
    offline_weight: float = 3.5e-3
    online_weights: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        if self.ring_size not in range(1, MAX_RING_SIZE + 1):
            raise InputError(f"ring_size is {self.ring_size}; it must be 1 to {MAX_RING_SIZE}")
        if not 0 < self.offline_weight < math.inf:
            raise InputError(f"offline_weight is {self.offline_weight}; it must be above 0")
        if not all(0 <= weight < math.inf for weight in self.online_weights):
            raise InputError(f"online_weights is {self.online_weights}; each must be 0 or more")
        if len(self.online_weights) not in (1, self.ring_size):
            raise InputError(
                f"online_weights has {len(self.online_weights)} values for a ring_size of "
                f"{self.ring_size}; give one number, or one per slot"
            )

    def overridden(
        self,
        ring_size: int | None,
        offline_weight: float | None,
        online_weights: float | Sequence[float] | None,
    ) -> Self:
        """Return these settings, but for those that are given."""
        weights = self.online_weights if online_weights is None else online_weights
        return type(self)(
            self.ring_size if ring_size is None else ring_size,
            self.offline_weight if offline_weight is None else offline_weight,
            tuple(map(float, np.ravel(weights))),
        )

    def configured(self, section: Prediction) -> Self:
        """Return these settings, but for those that a configuration gives."""
        return self.overridden(section.ring_size, section.offline_weight, section.online_weights)


class Fit(NamedTuple):
    """One cylinder's offline solution."""

    low: Floats  # clipping limits of each input, then of the target
    high: Floats
    beta: Floats  # β0
    factor: Floats  # upper-triangular U with UᵀU = W0·P0, so that W0 can change afterwards
    rmse: float  # on the training pairs, in the target's unit
    pairs: int


@dataclass(frozen=True, eq=False)
class Network:
    """A trained WR-ELM for each cylinder of an engine."""

    inputs: tuple[str, ...]
    target: str
    input_weights: Floats = field(repr=False)
    fits: Mapping[int, Fit] = field(repr=False)
    adaptation: Adaptation
    speed_rpm: tuple[float, float] | None = field(default=None, kw_only=True)  # in training

    @property
    def cylinders(self) -> tuple[int, ...]:
        """The numbers of the cylinders that it was trained for."""
        return tuple(sorted(self.fits))
