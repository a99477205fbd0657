"""What became of a cycle."""

from enum import IntEnum


class Status(IntEnum):
    """A cycle's verdict. Only `OK` cycles are learned from."""

    OK = 0
    PARTIAL = 1
    MISFIRE = 2
    INVALID = 3

    @property
    def word(self) -> str:
        """The spelling in tables and messages."""
        return self.name.lower()


class SensorFault(IntEnum):
    """Why a pressure trace cannot be believed."""

    NONE = 0
    CLIPPED = 1
    STUCK = 2
    NO_COMPRESSION = 3
