"""The virtual rig's signals as they leave it: codes, encoder lines and CAN frames."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from hccid.compiled.records import Bools
from hccid.control.frames import CanFrame, encode_injection
from hccid.virtual.rig import Rig


class RigFeed:
    """A rig for the feeder process, in which it is made."""

    def __init__(self, make_rig: Callable[[], Rig], injection_id: int) -> None:
        self._rig = make_rig()
        self._injection_id = injection_id
        self._frame = CanFrame.new()
        self._sent = 0
        encode_injection(self._frame, injection_id, 1, 0, 0.0, 0.0)  # compiled before it is due

    def advance(self, edges: int) -> tuple[NDArray[np.int32], Bools, Bools, Sequence[bytes]]:
        """Run the engine through the next edges."""
        stretch = self._rig.advance(edges)
        frames = [self._report(i.cylinder, i.ti_ms, i.soi_deg_btdc) for i in stretch.injections]
        return stretch.codes, stretch.index, stretch.cam, frames

    def _report(self, cylinder: int, ti_ms: float, soi_deg_btdc: float) -> bytes:
        encode_injection(self._frame, self._injection_id, cylinder, self._sent, ti_ms, soi_deg_btdc)
        self._sent += 1
        return np.asarray(self._frame).tobytes()
