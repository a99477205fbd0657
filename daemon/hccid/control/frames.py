"""The CAN frames between daemon and engine controller, in Linux's `struct can_frame`."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from hccid.compiled.jit import kernel
from hccid.compiled.records import U8, U32, Record

TI_COUNTS_PER_MS = 1000
SOI_COUNTS_PER_DEG = 40
_LENGTH = 8


class CanFrame(Record):
    """One classic CAN frame, as a socket reads and writes it."""

    can_id: U32
    length: U8
    padding: Annotated[NDArray[np.uint8], "u1", 3]
    payload: Annotated[NDArray[np.uint8], "u1", _LENGTH]


@kernel
def encode_injection(
    frame: CanFrame, can_id: int, cylinder: int, counter: int, ti_ms: float, soi_deg_btdc: float
) -> None:
    """Fill `frame` with an engine controller's report of a cylinder's next injection."""
    frame.can_id = can_id
    frame.length = _LENGTH
    frame.payload[0] = cylinder | (counter & 0xF) << 4
    _put_word(frame, 1, round(ti_ms * TI_COUNTS_PER_MS))
    _put_word(frame, 3, round(soi_deg_btdc * SOI_COUNTS_PER_DEG))
    _put_word(frame, 5, 0)
    frame.payload[7] = _checksum(frame)


@kernel
def decode_injection(frame: CanFrame) -> tuple[int, float, float]:
    """Return the cylinder (from 1), TI in ms and SOI in degrees before TDC."""
    signed_soi = (_word(frame, 3) ^ 0x8000) - 0x8000
    cylinder = int(frame.payload[0]) & 0xF
    return cylinder, _word(frame, 1) / TI_COUNTS_PER_MS, signed_soi / SOI_COUNTS_PER_DEG


@kernel
def is_intact(frame: CanFrame) -> bool:
    """Tell whether the frame has its full length and the right checksum."""
    return bool(frame.length == _LENGTH and frame.payload[7] == _checksum(frame))


@kernel
def _checksum(frame: CanFrame) -> int:
    """CRC-8/SAE-J1850 of the first seven bytes."""
    crc = 0xFF
    for place in range(_LENGTH - 1):
        crc ^= frame.payload[place]
        for _ in range(8):
            crc = (crc << 1 ^ 0x1D if crc & 0x80 else crc << 1) & 0xFF
    return crc ^ 0xFF


@kernel
def _put_word(frame: CanFrame, place: int, value: int) -> None:
    frame.payload[place] = value & 0xFF
    frame.payload[place + 1] = value >> 8 & 0xFF


@kernel
def _word(frame: CanFrame, place: int) -> int:
    return int(frame.payload[place]) | int(frame.payload[place + 1]) << 8
