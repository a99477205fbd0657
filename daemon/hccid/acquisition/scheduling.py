"""Real-time scheduling, for the loop and for a process that feeds it."""

import os

from hccid.config import Realtime
from hccid.errors import InputError


def chosen_cpu(settings: Realtime) -> int:
    """Return the core for real-time work: the configured one, or the last that we may use."""
    if settings.cpu is None:
        return max(os.sched_getaffinity(0))
    # An isolated core is outside the inherited mask, and is the very one to ask for.
    cores = os.cpu_count() or 1
    if settings.cpu >= cores:
        raise InputError(f"realtime.cpu is {settings.cpu}; this machine has cores 0 to {cores - 1}")
    return settings.cpu


def go_realtime(cpu: int, priority: int) -> list[str]:
    """Pin the calling thread and give it SCHED_FIFO. Return a sentence for each refusal."""
    refusals = []
    try:
        os.sched_setaffinity(0, {cpu})
    except OSError as error:
        refusals.append(f"Not pinned to core {cpu} ({error.strerror}): change realtime.cpu.")
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
    except OSError:
        refusals.append(
            "Running without real-time priority, so events may be late: "
            f"raise the rtprio limit (ulimit -r) to {priority}."
        )
    return refusals
