"""The loop's system calls: wait for a signal, and read a socket."""

import signal
import socket
from typing import NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from hccid.compiled.clock import Timespec, make_timespec
from hccid.compiled.jit import kernel
from hccid.compiled.records import Records
from hccid.control.frames import CanFrame

WAKE_SIGNAL = signal.SIGIO
_PATIENCE_NS = 50_000_000  # with the engine at rest, how often the loop looks for a stop
_MSG_DONTWAIT = int(socket.MSG_DONTWAIT)
_CAN_FRAME_BYTES = CanFrame.dtype.itemsize
_SIGSET_BYTES = 128

_address = types.uintp
_sigtimedwait = types.ExternalFunction("sigtimedwait", types.intc(_address, _address, _address))
_recv = types.ExternalFunction("recv", types.intp(types.intc, _address, types.uintp, types.intc))


class System(NamedTuple):
    """The memory that the calls read and write."""

    signals: NDArray[np.uint8]
    patience: Timespec
    clock: Timespec
    can_frame: Records[CanFrame]  # just one
    can_descriptor: int


def make_system(can_descriptor: int) -> System:
    """Prepare the calls' arguments."""
    signals = np.packbits(np.arange(8 * _SIGSET_BYTES) == WAKE_SIGNAL - 1, bitorder="little")
    patience = make_timespec(_PATIENCE_NS)
    return System(signals, patience, make_timespec(), CanFrame.zeros(1), can_descriptor)


@kernel
def wait_for_event(system: System) -> None:
    """Sleep until the wake signal, which the thread must have blocked, or for a short while."""
    _sigtimedwait(system.signals.ctypes.data, 0, system.patience.ctypes.data)


@kernel
def receive_frame(system: System) -> bool:
    """Read a waiting CAN frame into `system.can_frame`, or return False.

    One that was cut short gets a length of 0.
    """
    address = system.can_frame.ctypes.data  # type: ignore[attr-defined]
    received: int = _recv(system.can_descriptor, address, _CAN_FRAME_BYTES, _MSG_DONTWAIT)
    if received < _CAN_FRAME_BYTES:
        system.can_frame[0].length = 0
    return received > 0
