"""freeze.py PID: stops a daemon's real-time thread alone, and prints what /health then says."""

import ctypes
import http.client
import os
import re
import signal
import sys
import time
from pathlib import Path

_SEIZE, _INTERRUPT, _WALL = 0x4206, 0x4207, 0x40000000


def blocks_sigterm(task):
    mask = re.search(r"SigBlk:\s*(\w+)", (task / "status").read_text())[1]
    return int(mask, 16) >> signal.SIGTERM - 1 & 1


def health():
    connection = http.client.HTTPConnection("127.0.0.1", 8050)
    connection.request("GET", "/health")
    return connection.getresponse().status


(thread,) = (int(t.name) for t in Path(f"/proc/{sys.argv[1]}/task").iterdir() if blocks_sigterm(t))
for request in (_SEIZE, _INTERRUPT):
    if ctypes.CDLL(None, use_errno=True).ptrace(request, thread, None, None):
        sys.exit(f"ptrace: {os.strerror(ctypes.get_errno())}")
while (status := health()) == 200:
    time.sleep(0.1)
print(status)
while os.WIFSTOPPED(os.waitpid(thread, _WALL)[1]):
    pass
