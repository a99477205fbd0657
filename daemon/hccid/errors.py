"""The exceptions that a user sees as one message, with no traceback."""


class InputError(ValueError):
    """Bad input. The message says what is wrong, where, and how to mend it."""


class SourceError(RuntimeError):
    """The source of samples has failed."""


class CheckError(RuntimeError):
    """`hccid doctor` has found a fault."""
