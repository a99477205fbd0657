"""The configuration's sections, keys, defaults and plausible ranges. No I/O."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

MAX_CYLINDERS = 8
MAX_RING_SIZE = 64

Window = tuple[float, float]
Column = int | str


class Section(BaseModel):
    """A group of keys. Unknown keys and non-finite numbers are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Engine(Section):
    """The engine's geometry and firing order."""

    bore_mm: float = Field(ge=10, le=1000)
    stroke_mm: float = Field(ge=10, le=3500)
    rod_mm: float = Field(ge=15, le=7000)
    compression_ratio: float = Field(ge=3, le=40)
    pin_offset_mm: float = Field(default=0, ge=-100, le=100)
    firing_order: tuple[int, ...] = (1,)
    firing_angles_deg: tuple[float, ...] | None = None

    @property
    def cylinders(self) -> int:
        """How many cylinders there are."""
        return len(self.firing_order)

    @property
    def tdc_offsets_deg(self) -> tuple[float, ...]:
        """Each cylinder's firing TDC after cylinder 1's, by cylinder number."""
        even = [720 * place / self.cylinders for place in range(self.cylinders)]
        angle = dict(zip(self.firing_order, self.firing_angles_deg or even, strict=True))
        return tuple((angle[number] - angle[1]) % 720 for number in sorted(angle))


class Pegging(Section):
    """The polytropic fit that gives each cycle's pressure its absolute level."""

    exponent: float = Field(default=1.35, ge=1.1, le=1.7)
    window_deg: Window = (-100, -65)


class Analysis(Section):
    """How a pressure trace becomes a row of the cycle table."""

    gamma: float = Field(default=1.35, ge=1.1, le=1.7)
    burn_window_deg: Window = (-40, 80)
    pegging: Pegging = Pegging()
    ivc_window_deg: Window = (-60, -30)
    evo_window_deg: Window = (110, 140)
    nvo_window_deg: Window = (330, 360)
    misfire_heat_bar: float = Field(default=1.0, gt=0, le=50)
    partial_heat_ratio: float = Field(default=0.6, ge=0, lt=1)


class Input(Section):
    """The layout of a pressure file."""

    angle_column: Column | None = None
    pressure_column: Column | tuple[Column, ...] | None = None
    bar_per_unit: float | None = Field(default=None, gt=0, le=1e5)
    step_deg: float | None = Field(default=None, ge=0.01, le=6)
    tdc_deg: float = Field(default=0, ge=-1e7, le=1e7)


Weight = Annotated[float, Field(ge=0, le=1e6)]


class Prediction(Section):
    """The model, and overrides of the online settings that it was stored with."""

    model: Path | None = None
    ring_size: int | None = Field(default=None, ge=1, le=MAX_RING_SIZE)
    offline_weight: float | None = Field(default=None, ge=1e-9, le=1e6)
    online_weights: Weight | tuple[Weight, ...] | None = None


class Source(Section):
    """Where the daemon's samples come from."""

    type: Literal["virtual", "replay"]
    file: Path | None = None
    speed_rpm: float = Field(default=2500, ge=100, le=12000)
    seed: int = Field(default=1, ge=0)


Gain = Annotated[float, Field(ge=0.1, le=1000)]


class Acquisition(Section):
    """The encoder and the pressure channels. Cylinder k is on channel k."""

    edges_per_turn: int = Field(default=360, ge=60, le=7200)
    tdc_deg: float = Field(default=0, ge=-720, le=720)
    phase_from: Literal["pressure", "cam"] = "pressure"
    range_v: float = Field(default=10, ge=2.5, le=12.5)
    bar_per_volt: Gain | tuple[Gain, ...] = 10.0


class Can(Section):
    """Identifiers of the CAN frames."""

    injection_id: int = Field(default=0x310, ge=0, le=0x7FF)


class Realtime(Section):
    """Scheduling of the real-time thread. It takes the last core unless `cpu` says otherwise."""

    priority: int = Field(default=80, ge=2, le=99)
    cpu: int | None = Field(default=None, ge=0)


class Stream(Section):
    """The port that serves the page and the WebSocket."""

    host: str = "127.0.0.1"
    port: int = Field(default=8050, ge=0, le=65535)
    token: str | None = Field(default=None, min_length=16)


class Config(Section):
    """A whole configuration file. A command needs only the sections that it uses."""

    engine: Engine | None = None
    analysis: Analysis = Analysis()
    input: Input = Input()
    predictor: Prediction = Prediction()
    source: Source | None = None
    acquisition: Acquisition = Acquisition()
    can: Can = Can()
    realtime: Realtime = Realtime()
    stream: Stream = Stream()
