"""The whole chain: virtual-engine pressure, a real FIQ, and the daemon on 32-bit ARM."""

import json
import sys
from typing import NamedTuple

import numpy as np
import pytest

from hccid.acquisition.ring import FULL_SCALE
from hccid.virtual.rig import Rig
from tests.emulation import armhf_python
from tests.emulation.driver import with_driver
from tests.emulation.guest import PI_2, Guest, pack
from tests.emulation.tools import run

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("chain")]

# They fit the ring, so that a slow host cannot make the guest lose any.
CYCLES = 40
CONFIG = """
engine:
  {{bore_mm: 86, stroke_mm: 86, rod_mm: 145.5, compression_ratio: 11.2, firing_order: 1-3-4-2}}
predictor: {{model: model.npz}}
source: {{type: {source}, file: pressure.csv, speed_rpm: 600}}
stream: {{port: 0}}
"""
RUN = "run --config {source}.yaml -o {source}.csv --json"


class Outcome(NamedTuple):
    summary: dict
    table: np.ndarray

    @classmethod
    def of(cls, printed, path):
        table = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
        return cls(json.loads(printed[printed.index("{") :]), table)


def hccid(folder, arguments):
    return run(sys.executable, "-m", "hccid", *arguments.split(), cwd=folder)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A pressure file, a model from another run of the engine, and a configuration per source."""
    folder = tmp_path_factory.mktemp("chain")
    pressure_bar = Rig(seed=2).advance(720 * CYCLES).codes * (100 / FULL_SCALE)
    rows = np.column_stack([np.arange(len(pressure_bar)), pressure_bar])
    np.savetxt(folder / "pressure.csv", rows, "%.4f", ",", header="angle,p1,p2,p3,p4", comments="")
    hccid(folder, "simulate --cycles 2000 -o training.csv")
    inputs = "ca90_deg,p_ivc_bar,p_evo_bar,p_nvo_bar"
    hccid(folder, f"train training.csv --inputs {inputs} -o model.npz")
    for source in ("replay", "playback"):
        (folder / f"{source}.yaml").write_text(CONFIG.format(source=source))
    return folder


@pytest.fixture(scope="module")
def host(folder):
    return Outcome.of(hccid(folder, RUN.format(source="replay")), folder / "replay.csv")


@pytest.fixture(scope="module")
def guest(folder, run_folder):
    tree, root = with_driver(PI_2, folder, run_folder)
    armhf_python.add_daemon(root)
    for name in ("pressure.csv", "model.npz", "playback.yaml"):
        root.add(folder / name, name)
    initramfs = pack(folder / "root.cpio", armhf_python.system(), root.folder)
    with Guest(PI_2, tree, initramfs) as guest:
        initramfs.unlink()
        guest.run("insmod /crankdaq.ko; dmesg | grep 'on the FIQ path'")
        yield guest


@pytest.fixture(scope="module")
def pi(guest, folder):
    printed = guest.run("hccid " + RUN.format(source="playback"), patience_s=600)
    (folder / "playback.csv").write_bytes(guest.read("playback.csv"))
    return Outcome.of(printed, folder / "playback.csv")


def test_every_cycle_arrives(pi, host):
    assert pi.summary["lost_samples"] == 0
    assert len(pi.table) >= 4 * (CYCLES - 1)
    key = ["cycle", "cylinder", "status"]
    assert pi.table[key].tolist() == host.table[key].tolist()


@pytest.mark.parametrize("column", ["ca50_deg", "predicted", "low", "high"])
def test_results_equal_the_hosts(pi, host, column):
    assert np.isfinite(host.table[column]).sum() > 2 * CYCLES
    assert np.nanstd(host.table[column]) > 0.5
    np.testing.assert_allclose(pi.table[column], host.table[column], rtol=0, atol=1e-6)


def test_the_daemon_ran_in_real_time_and_left_the_kernel_quiet(pi, guest):
    assert pi.summary["realtime"]
    assert guest.new_warnings() == []
