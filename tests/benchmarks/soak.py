"""A long run at 240 kS/s with control, a raw recording, three clients and a reload every 10 s."""

import argparse
import contextlib
import itertools
import json
import re
import signal
import tempfile
import threading
import time
from pathlib import Path

import yaml
from websockets.exceptions import ConnectionClosed

from tests.support.daemon import running

RELOAD_S = 10
CLIENTS = 3
RINGS = (8, 16, 4, 32)


def write_config(path, ring_size):
    recording = {"folder": "recordings", "raw": True, "quota_mb": 400, "delete_oldest": True}
    sections = {
        "source": {"type": "virtual", "set_point": "late"},
        "acquisition": {"edges_per_turn": 1440},
        "control": {"mode": "active", "target_deg": 12},
        "predictor": {"ring_size": ring_size},
        "recording": recording,
    }
    path.write_text(yaml.safe_dump(sections))


def listen(daemon):
    with contextlib.suppress(ConnectionClosed):
        for _ in daemon.messages():
            pass


def resident_mb(daemon):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return round(int(re.search(r"VmRSS:\s*(\d+) kB", status)[1]) * 1024 / 1e6, 1)


def soak(folder, minutes):
    config, rings, memory_mb = folder / "soak.yaml", itertools.cycle(RINGS), []
    write_config(config, next(rings))
    with running("demo", "--port", 0, "--json", "--config", config) as daemon:
        for _ in range(CLIENTS):
            threading.Thread(target=listen, args=[daemon], daemon=True).start()
        for _ in range(round(60 * minutes / RELOAD_S)):
            write_config(config, next(rings))
            daemon.process.send_signal(signal.SIGHUP)
            time.sleep(RELOAD_S)
            memory_mb.append(resident_mb(daemon))
        daemon.process.terminate()
        _, output = daemon.finish()
    log = daemon.log.splitlines()
    return json.loads(output) | {
        "reloads": sum(line.startswith("Reloaded") for line in log),
        "alarms": sorted({line for line in log if not line.startswith(("Reloaded", "Running"))}),
        "resident_mb_by_minute": memory_mb[5::6],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(soak(Path(scratch), parser.parse_args().minutes), indent=2))
