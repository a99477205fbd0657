import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hccid.control.frames import CanFrame, decode_injection, encode_injection, is_intact


def crc(message):
    """CRC-8/SAE-J1850, as a shift register that takes a bit at a time."""
    register = 0xFF
    for bit in np.unpackbits(np.frombuffer(message, np.uint8)).tolist():
        register = (register << 1 & 0xFF) ^ (0x1D if register >> 7 != bit else 0)
    return register ^ 0xFF


def received(data):
    return np.frombuffer(bytearray(data), CanFrame.dtype)[0]


def test_the_reference_gives_the_published_check_value():
    assert crc(b"123456789") == 0x4B


@pytest.mark.floor
@given(st.integers(1, 8), st.integers(0, 99), st.integers(0, 65535), st.integers(-32768, 32767))
def test_a_frame_has_the_documented_bytes(cylinder, counter, ti_us, soi_counts):
    payload = struct.pack("<BHhH", cylinder + 16 * (counter % 16), ti_us, soi_counts, 0)
    expected = struct.pack("=IB3x7sB", 0x310, 8, payload, crc(payload))
    frame = CanFrame.new()
    encode_injection(frame, 0x310, cylinder, counter, ti_us / 1000, soi_counts / 40)
    assert np.asarray(frame).tobytes() == expected
    assert is_intact(received(expected))
    assert decode_injection(received(expected)) == (cylinder, ti_us / 1000, soi_counts / 40)


def test_a_flipped_bit_or_a_short_frame_is_noticed():
    frame = CanFrame.new()
    encode_injection(frame, 0x310, 2, 5, 0.8, 325.0)
    for byte in (4, *range(8, 16)):
        for bit in range(8):
            data = bytearray(np.asarray(frame).tobytes())
            data[byte] ^= 1 << bit
            assert not is_intact(received(data))
