"""Putting into each row the injection that was really applied, rather than our wish."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hccid.realtime.results import FLAT


class Settler:
    """Holds a row that sent a command until its cylinder's next row, which has the ECU's answer."""

    def __init__(self) -> None:
        self._held: dict[int, Any] = {}

    def settle(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Take in results, and return those that are final, each cylinder's in order."""
        if not self._held and not rows["sent"].any():
            return rows
        final = []
        for row in rows:
            if (held := self._held.pop(row["cylinder"], None)) is not None:
                final.append(_answered(held, row if row["cycle"] == held["cycle"] + 1 else None))
            if row["sent"]:
                self._held[row["cylinder"]] = row.copy()
            else:
                final.append(row)
        return np.array(final, FLAT)

    def flush(self) -> NDArray[Any]:
        """Return the rows still held, at the end of a run. What they caused is not known."""
        held, self._held = self._held, {}
        return np.array([_answered(row, None) for row in held.values()], FLAT)


def _answered(row: Any, following: Any | None) -> Any:
    sources = {
        "ti_ms": "applied_ti_ms",
        "soi_deg_btdc": "applied_soi_deg_btdc",
        "next_predicted": "predicted",
    }
    for name, source in sources.items():
        row[name] = np.nan if following is None else following[source]
    return row
