"""The codec, against the documented bytes."""

import math
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hccid.control.frames import (
    CanFrame,
    decode_command,
    decode_injection,
    encode_command,
    encode_injection,
    encode_result,
    is_intact,
)
from tests.support.frames import Command, Report, crc, flipped, sealed

cylinders, octets = st.integers(1, 8), st.integers(0, 255)
angles = st.integers(-32767, 32767).map(lambda counts: counts / 40)
durations = st.integers(0, 65535).map(lambda counts: counts / 1000)


def received(data):
    return np.frombuffer(bytearray(data), CanFrame.dtype)[0]


def encoded(encode, *values):
    """The loop has one frame for all kinds, so each must overwrite the whole payload."""
    frame = CanFrame.new(payload=0xFF)
    encode(frame, *values)
    return np.asarray(frame).tobytes()


def test_the_reference_gives_the_published_check_value():
    assert crc(b"123456789") == 0x4B


@pytest.mark.floor
@given(st.builds(Report, cylinders, octets, durations, angles, st.booleans()))
def test_a_report_has_the_documented_bytes(report):
    assert encoded(encode_injection, 0x310, *report) == report.frame()
    assert is_intact(received(report.frame()))
    assert decode_injection(received(report.frame())) == report


@pytest.mark.floor
@given(
    st.builds(Command, cylinders, octets, octets, angles, st.just(True)), st.integers(0, 1 << 40)
)
def test_a_command_has_the_documented_bytes_however_many_went_before(command, laps):
    counted = command._replace(counter=command.counter + 256 * laps)
    assert encoded(encode_command, 0x110, *counted[:4]) == command.frame()
    assert decode_command(received(command.frame())) == command


@pytest.mark.floor
def test_a_result_has_the_documented_bytes():
    expected = sealed(0x320, struct.pack("<BhhBB", 3 + 16 * 1, -1234, 1400, 13, 1000 % 256))
    assert encoded(encode_result, 0x320, 3, 1000, 1, -12.34, 2.8, 13) == expected


@pytest.mark.parametrize("soi", [math.nan, math.inf, -math.inf, 819.2, -819.2, 1938.4, 1e300])
def test_an_angle_that_does_not_fit_is_invalid_and_never_wraps(soi):
    *_, decoded, valid = decode_command(received(encoded(encode_command, 0x110, 1, 0, 0, soi)))
    assert math.isnan(decoded)
    assert not valid


def test_a_flipped_bit_or_a_short_frame_is_noticed():
    for bit in (*range(32, 40), *range(64, 128)):
        assert not is_intact(received(flipped(Report(2, 5, 0.8, 325.0).frame(), bit)))
