"""How the modelled hardware objects to what real hardware might get silently wrong."""


class RejectedError(AssertionError):
    """The code under test broke a rule of the hardware."""


def demand(condition, rule):
    if not condition:
        raise RejectedError(rule)
