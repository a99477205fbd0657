"""The configuration's sections, keys, defaults and plausible ranges. No I/O.

A key's `description`, where it has one, completes the message "it must be ...".
"""

import ipaddress
import re
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

MAX_CYLINDERS = 8
MAX_RING_SIZE = 64
MAX_CANDIDATES = 64
ADC_RANGES_V = (2.5, 5, 6.25, 10, 12.5)

Angle = Annotated[float, Field(ge=-360, le=360)]
Window = tuple[Angle, Angle]
Column = Annotated[int, Field(ge=1)] | Annotated[str, Field(min_length=1)]
File = Annotated[Path, Field(strict=False)]
Weight = Annotated[float, Field(ge=0, le=1e6)]
Soi = Annotated[float, Field(ge=-90, le=450)]
CanId = Annotated[int, Field(ge=0, le=0x7FF)]
Pin = Annotated[int, Field(ge=0, le=27)]
Gain = Annotated[float, Field(ge=0.1, le=1000)]


class RuleError(ValueError):
    """A key whose value has the right type and range, yet cannot be right."""

    def __init__(self, key: str, value: object, advice: str) -> None:
        written = str(list(value) if isinstance(value, tuple) else value)
        shown = "not set" if value is None else re.sub(r"\.0\b", "", written)
        super().__init__(f"{key} is {shown}; {advice}")
        self.key = key


class Section(BaseModel):
    """A group of keys. Unknown keys, non-finite numbers and values of another type are errors."""

    # Validating a default makes it a float, so Numba sees one type whether or not a key is set.
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, strict=True, validate_default=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _freeze_list(cls, value: object) -> object:
        return tuple(value) if isinstance(value, list) else value

    def _require(self, key: str, holds: bool, advice: str) -> None:
        if not holds:
            raise RuleError(key, getattr(self, key), advice)


class Engine(Section):
    """The engine's geometry and firing order."""

    bore_mm: float = Field(ge=10, le=1000)
    stroke_mm: float = Field(ge=10, le=3500)
    rod_mm: float = Field(ge=15, le=7000)
    compression_ratio: float = Field(ge=3, le=40)
    pin_offset_mm: float = Field(default=0, ge=-100, le=100)
    firing_order: tuple[int, ...] = Field(default=(1,), description="like 1-3-4-2 or [1, 3, 4, 2]")
    firing_angles_deg: tuple[float, ...] | None = None
    cylinders: int = Field(default=1, ge=1, le=MAX_CYLINDERS)

    @property
    def tdc_offsets_deg(self) -> tuple[float, ...]:
        """Each cylinder's firing TDC after cylinder 1's, by cylinder number."""
        even = [720 * place / self.cylinders for place in range(self.cylinders)]
        angle = dict(zip(self.firing_order, self.firing_angles_deg or even, strict=True))
        return tuple((angle[number] - angle[1]) % 720 for number in sorted(angle))

    @model_validator(mode="before")
    @classmethod
    def _count_cylinders(cls, keys: Any) -> Any:
        order = keys.get("firing_order") if isinstance(keys, dict) else None
        if re.fullmatch(r"[0-9]( *[-–] *[0-9])*", str(order)):
            order = [int(digit) for digit in re.findall("[0-9]", str(order))]
        if not isinstance(order, list | tuple):
            return keys
        if not 1 <= len(order) <= MAX_CYLINDERS:
            raise RuleError("firing_order", order, f"it must list 1 to {MAX_CYLINDERS} cylinders")
        return {"cylinders": len(order), **keys, "firing_order": order}

    @field_validator("bore_mm", "stroke_mm", "rod_mm", mode="before")
    @classmethod
    def _refuse_other_units(cls, length: object, info: ValidationInfo) -> object:
        if isinstance(length, int | float) and not isinstance(length, bool) and 0 < length < 10:
            unit = "metres" if length < 1 else "inches or centimetres"
            raise RuleError(
                str(info.field_name), length, f"that looks like {unit}: give it in millimetres"
            )
        return length

    @model_validator(mode="after")
    def _check_rod(self) -> Self:
        reach_mm = self.stroke_mm / 2 + abs(self.pin_offset_mm)
        advice = f"it must exceed half the stroke plus the pin offset, {reach_mm:g} mm"
        self._require("rod_mm", self.rod_mm > reach_mm, advice)
        low_mm, high_mm = 0.9 * self.stroke_mm, 5 * self.stroke_mm
        advice = f"with this stroke it must be {low_mm:g} to {high_mm:g}, from centre to centre"
        self._require("rod_mm", low_mm <= self.rod_mm <= high_mm, advice)
        return self

    @model_validator(mode="after")
    def _check_firing(self) -> Self:
        count = len(self.firing_order)
        complete = sorted(self.firing_order) == list(range(1, count + 1))
        self._require("firing_order", complete, f"it must name each of 1 to {count} once")
        advice = f"firing_order must then list as many (as in 1-3-4-2), but it lists {count}"
        self._require("cylinders", self.cylinders == count, advice)
        if (angles := self.firing_angles_deg) is not None:
            advice = f"it must have one angle for each of the {count} in firing_order"
            self._require("firing_angles_deg", len(angles) == count, advice)
            rising = angles[0] >= 0 and all(a < b for a, b in pairwise((*angles, 720)))
            self._require("firing_angles_deg", rising, "it must rise, from 0 to below 720")
        return self


class Pegging(Section):
    """The polytropic fit that gives each cycle's pressure its absolute level."""

    exponent: float = Field(default=1.35, ge=1.1, le=1.7)
    window_deg: Window = (-100, -65)

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        start, end = self.window_deg
        advice = "it must start before it ends, and lie in compression: -180 to 0"
        self._require("window_deg", -180 <= start < end <= 0, advice)
        return self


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

    @model_validator(mode="after")
    def _check_windows(self) -> Self:
        for key in ("burn_window_deg", "ivc_window_deg", "evo_window_deg", "nvo_window_deg"):
            start, end = getattr(self, key)
            self._require(key, start < end, "it must start before it ends")
        # A cycle is analysed when the EVO window ends, and nothing may read the future.
        evo_end, nvo_end = self.evo_window_deg[1], self.nvo_window_deg[1]
        for key in ("burn_window_deg", "ivc_window_deg"):
            advice = f"it must end no later than evo_window_deg, which ends at {evo_end:g}"
            self._require(key, getattr(self, key)[1] <= evo_end, advice)
        advice = "it must end no earlier than pegging.window_deg"
        self._require("evo_window_deg", self.pegging.window_deg[1] <= evo_end, advice)
        advice = f"it must end before nvo_window_deg, which ends at {nvo_end:g}"
        self._require("evo_window_deg", evo_end < nvo_end, advice)
        return self


class Input(Section):
    """The layout of a pressure file."""

    angle_column: Column | None = Field(default=None, description="a name or a number from 1")
    pressure_column: Column | Annotated[tuple[Column, ...], Field(min_length=1)] | None = Field(
        default=None, description="a name or a number from 1, or a list of them"
    )
    bar_per_unit: float | None = Field(default=None, gt=0, le=1e5)
    step_deg: float | None = Field(default=None, ge=0.01, le=6)
    tdc_deg: float = Field(default=0, ge=-1e7, le=1e7)
    loss_angle_deg: float = Field(default=0, ge=0, le=5)


class Prediction(Section):
    """The model, and overrides of the online settings that it was stored with."""

    model: File | None = None
    ring_size: int | None = Field(default=None, ge=1, le=MAX_RING_SIZE)
    offline_weight: float | None = Field(default=None, ge=1e-9, le=1e6)
    online_weights: Weight | tuple[Weight, ...] | None = None

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if isinstance(self.online_weights, tuple):
            slots = len(self.online_weights)
            advice = f"it must be one number, or a list of 1 to {MAX_RING_SIZE}"
            self._require("online_weights", 1 <= slots <= MAX_RING_SIZE, advice)
            advice = f"it must be one number, or a list as long as ring_size, {self.ring_size}"
            self._require("online_weights", self.ring_size in (None, slots), advice)
        return self


class Source(Section):
    """Where the daemon's samples come from."""

    type: Literal["device", "virtual", "replay", "playback"]
    device: File = Path("/dev/crankdaq0")
    file: File | None = None
    speed_rpm: float = Field(default=2500, ge=100, le=12000)
    seed: int = Field(default=1, ge=0)
    set_point: Literal["random", "steady", "late"] = "random"

    @model_validator(mode="after")
    def _check_file(self) -> Self:
        if self.type == "replay":
            self._require("file", self.file is not None, "a replay needs a pressure file to play")
        return self


class Acquisition(Section):
    """The encoder and the pressure channels. Cylinder k is on channel k."""

    edges_per_turn: int = Field(default=360, ge=60, le=7200)
    tdc_deg: float = Field(default=0, ge=-720, le=720)
    phase_from: Literal["pressure", "cam"] = "pressure"
    range_v: float = 10
    bar_per_volt: Gain | tuple[Gain, ...] = 10.0
    filter: Literal["narrow", "wide"] = "narrow"
    reset_pin: Pin = 25

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        advice = f"it must be one of the ADC's ranges: {', '.join(map(str, ADC_RANGES_V))}"
        self._require("range_v", self.range_v in ADC_RANGES_V, advice)
        return self


class Control(Section):
    """The choice of SOI, and the safety gate's limits."""

    mode: Literal["off", "shadow", "active"] = "off"
    target_deg: float | None = Field(default=None, ge=-30, le=60)
    candidates: int = Field(default=11, ge=2, le=MAX_CANDIDATES)
    movement_penalty: float = Field(default=0.02, ge=0, le=100)
    soi_limits_deg_btdc: tuple[Soi, Soi] = (280, 350)
    max_step_deg: float = Field(default=25, gt=0, le=360)
    ecu_lead_us: float = Field(default=200, ge=0, le=20_000)
    max_misfires: int = Field(default=2, ge=0, le=9)
    max_rise_bar_per_deg: float = Field(default=10, gt=0, le=100)
    max_half_width_deg: float = Field(default=10, gt=0, le=100)
    recovery_cycles: int = Field(default=2, ge=0, le=1000)

    @model_validator(mode="after")
    def _check_aim(self) -> Self:
        aimed = self.mode == "off" or self.target_deg is not None
        self._require("target_deg", aimed, f"mode {self.mode} needs a CA50 to aim for")
        low, high = self.soi_limits_deg_btdc
        self._require("soi_limits_deg_btdc", low < high, "give the lower number first")
        return self


class Can(Section):
    """The bus to the engine controller. The virtual rig brings its own."""

    interface: str | None = Field(default=None, min_length=1, max_length=15)
    bitrate: int = Field(default=500_000, ge=50_000, le=1_000_000)
    command_id: CanId = 0x110
    injection_id: CanId = 0x310
    result_id: CanId = 0x320

    @model_validator(mode="after")
    def _check_ids(self) -> Self:
        advice = "each kind of frame needs an identifier of its own"
        self._require("command_id", self.command_id != self.injection_id, advice)
        self._require(
            "result_id", self.result_id not in (self.command_id, self.injection_id), advice
        )
        return self


class Gpio(Section):
    """Optional lines, by GPIO number."""

    arm_pin: Pin | None = None
    led_pin: Pin | None = None
    heartbeat_pin: Pin | None = None

    @model_validator(mode="after")
    def _check_pins(self) -> Self:
        pins = [pin for _, pin in self if pin is not None]
        for key, pin in self:
            self._require(key, pins.count(pin) < 2, "each line needs a pin of its own")
        return self


class Realtime(Section):
    """Scheduling of the real-time thread. It takes the last core unless `cpu` says otherwise."""

    priority: int = Field(default=80, ge=2, le=99)
    cpu: int | None = Field(default=None, ge=0)


class Stream(Section):
    """The port that serves the page and the WebSocket."""

    host: str = "127.0.0.1"
    port: int = Field(default=8050, ge=0, le=65535)
    token: str | None = Field(default=None, min_length=16, repr=False)

    @model_validator(mode="after")
    def _check_token(self) -> Self:
        try:
            loopback = ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            loopback = self.host.lower() == "localhost"
        advice = "other machines can reach this host, so set one of 16 characters or more"
        self._require("token", loopback or self.token is not None, advice)
        return self


class Config(Section):
    """A whole configuration file. A command needs only the sections that it uses."""

    engine: Engine | None = None
    analysis: Analysis = Analysis()
    input: Input = Input()
    predictor: Prediction = Prediction()
    source: Source | None = None
    acquisition: Acquisition = Acquisition()
    control: Control = Control()
    can: Can = Can()
    gpio: Gpio = Gpio()
    realtime: Realtime = Realtime()
    stream: Stream = Stream()

    @model_validator(mode="after")
    def _check_gains(self) -> Self:
        gains = self.acquisition.bar_per_volt
        if self.engine and isinstance(gains, tuple) and len(gains) != self.engine.cylinders:
            advice = f"it must be one number, or one per cylinder ({self.engine.cylinders})"
            raise RuleError("acquisition.bar_per_volt", gains, advice)
        return self
