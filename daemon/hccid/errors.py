"""The one exception that means "the input is at fault, not the program"."""


class InputError(ValueError):
    """Bad input. The message says what is wrong, where, and how to mend it."""
