"""A recording's raw frames as pressures, angles and times."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hccid.acquisition.ring import CODE_BITS, FULL_SCALE, MARK_CAM
from hccid.compiled.atomics import WRAP
from hccid.compiled.records import Floats
from hccid.errors import InputError
from hccid.files.pressure_file import PressureTrace
from hccid.files.recording import Recording

Samples = dict[str, NDArray[Any]]


def read_samples(recording: Recording) -> Iterator[Samples]:
    """Yield chunks of `frame`, `time_s`, `angle_deg` after the index, `cam`, and `p1_bar` and on.

    The pressures are the sensors' own: not pegged, and not corrected for the ADC's delay.
    """
    wiring = recording.header.wiring
    last_us, elapsed_us = None, 0
    for first, frames in recording.frames():
        stamps_us = frames["time_us"].astype(np.int64)
        steps_us = np.diff(stamps_us, prepend=stamps_us[0] if last_us is None else last_us) & WRAP
        time_us = elapsed_us + np.cumsum(steps_us)
        last_us, elapsed_us = stamps_us[-1], time_us[-1]
        yield {
            "frame": first + np.arange(len(frames)),
            "time_s": time_us / 1e6,
            "angle_deg": frames["angle"] * (360 / wiring.edges_per_turn),
            "cam": (frames["marks"] & MARK_CAM != 0).astype(np.int64),
            **{
                f"p{channel + 1}_bar": codes_of(frames["samples"], channel) * gain
                for channel, gain in enumerate(wiring.bar_per_code)
            },
        }
    if last_us is None:
        raise InputError(f"{recording.path}: it holds no samples; record with `raw: true`")


def read_trace(recording: Recording, tdc_deg: float) -> PressureTrace:
    """Return the longest unbroken run of samples. `tdc_deg` is as in the section acquisition."""
    wiring, chunks = recording.header.wiring, list(read_samples(recording))
    table = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    step_deg = 360 / wiring.edges_per_turn
    turned = np.rint(np.diff(table["angle_deg"]) / step_deg) % wiring.edges_per_turn
    breaks = np.flatnonzero((turned != 1) | (np.diff(table["frame"]) != 1)) + 1
    bounds = np.concatenate([[0], breaks, [len(turned) + 1]])
    run = slice(*bounds[np.argmax(np.diff(bounds)) :][:2])
    numbers = range(1, len(wiring.bar_per_code) + 1)
    pressure_bar = np.array([table[f"p{number}_bar"][run] for number in numbers])
    if pressure_bar.shape[1] <= 2 * wiring.edges_per_turn:
        raise InputError(
            f"{recording.path}: it holds no whole cycle of unbroken samples; record for longer, "
            "with `raw: true`, and check acquisition.edges_per_turn"
        )
    turn_s = np.diff(table["time_s"][run][:: wiring.edges_per_turn])
    periods_us = np.repeat(1e6 * turn_s / wiring.edges_per_turn, wiring.edges_per_turn)
    periods_us = periods_us.take(np.arange(pressure_bar.shape[1] - 1), mode="clip")
    undo_delay(pressure_bar, wiring.delay_us / periods_us)
    angle_deg, cam = table["angle_deg"][run], table["cam"][run]
    index = int(angle_deg[: wiring.edges_per_turn].argmin())
    first_deg = (0 if cam[index] else 360) + angle_deg[index] - index * step_deg
    return PressureTrace(pressure_bar, first_deg - tdc_deg, step_deg, speed_rpm=60 / turn_s)


def undo_delay(pressure_bar: Floats, lag: Floats | float) -> None:
    """Carry each sample after the first forward by `lag` edges, in place, as the loop does."""
    rise_bar = np.diff(pressure_bar)
    rise_bar[..., :-1] *= rise_bar[..., 1:] != 0  # a flat run stays flat
    pressure_bar[..., 1:] += lag * rise_bar


def codes_of(samples: NDArray[np.uint8], channel: int) -> NDArray[np.int64]:
    """Unpack a channel, counted from 0, from many frames' samples."""
    byte, skipped = divmod(channel * CODE_BITS, 8)
    bits = samples[:, byte : byte + 3].astype(np.int64) @ np.array([1 << 16, 1 << 8, 1])
    codes: NDArray[np.int64] = bits >> 24 - CODE_BITS - skipped & 2 * FULL_SCALE - 1
    return (codes ^ FULL_SCALE) - FULL_SCALE
