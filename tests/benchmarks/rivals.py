"""Our predictor beside Eigen, NumPy and padasip, and its growth with neurons and ring size."""

import ctypes
import dataclasses
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from hccid.benchmarks.kernels import (
    CANDIDATES,
    SOI,
    least_us,
    predictor_pass,
    simulated_rows,
    workload,
)
from hccid.cli.output import print_table
from hccid.config import Config
from hccid.learning.offline import PRESETS
from hccid.simulation import on_virtual_rig

COMPILE = "g++ -std=c++17 -O3 -march=native -DNDEBUG -shared -fPIC -w -I/usr/include/eigen3"
RING = 8
NEURONS = (32, 64, 128)
RING_SIZES = (1, 8, 16, 32, 64)


def eigen_passes(network, pairs):
    fit, predicted = network.fits[1], np.zeros((len(pairs), len(CANDIDATES)))
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("eigen.cpp"), Path(folder, "eigen.so")
        subprocess.run([*COMPILE.split(), source, "-o", built], check=True)
        library = ctypes.CDLL(str(built))
    parts = (network.input_weights, p0_of(network), fit.beta, fit.low, fit.high)
    library.load(*(np.ascontiguousarray(part).ctypes for part in parts))

    def run(cached):
        library.walk(cached, pairs.ctypes, len(pairs), CANDIDATES.ctypes, SOI, predicted.ctypes)
        return predicted

    return {"Eigen, as published": lambda: run(0), "Eigen, A cached": lambda: run(1)}


def numpy_pass(network, pairs):
    p0, beta0 = p0_of(network), network.fits[1].beta
    h1, t1, identity = np.zeros((RING, len(p0))), np.zeros(RING), np.eye(RING)

    def adapt(k, h, target):
        h1[k % RING], t1[k % RING] = h, target
        a = p0 @ h1.T
        return beta0 + a @ np.linalg.solve(identity + h1 @ a, t1 - h1 @ beta0)

    return lambda: walk(network, pairs, adapt)


def padasip_pass(network, pairs):
    """Recursive least squares on the same hidden layer, which is OS-ELM: padasip has no ring."""
    from padasip.filters import FilterRLS

    rls = FilterRLS(len(network.biases), mu=1.0, w=network.fits[1].beta.copy())

    def adapt(_, h, target):
        rls.adapt(target, h)
        return rls.w

    return lambda: walk(network, pairs, adapt)


def p0_of(network):
    factor = network.fits[1].factor
    return factor.T @ factor / network.adaptation.offline_weight


def walk(network, pairs, adapt):
    low, span = network.fits[1].low, network.fits[1].high - network.fits[1].low
    rows, predicted = np.empty((1 + len(CANDIDATES), len(low))), []
    for k in range(len(pairs)):
        rows[0], rows[1:] = pairs[k - 1], pairs[k]
        rows[1:, SOI] = CANDIDATES
        scaled = ((rows - low) / span).clip(0, 1)
        y = scaled[:, :-1] @ network.input_weights
        even = 120 + 12 * y * y
        h = (even - y * (60 + y * y)) / (2 * even)
        predicted.append(low[-1] + span[-1] * (h[1:] @ adapt(k, h[0], scaled[0, -1])))
    return np.array(predicted)


def race(rows):
    network, pairs = workload(rows, PRESETS["paper"])
    same = {"hccid, paper preset": predictor_pass(network, pairs), **eigen_passes(network, pairs)}
    slow = {"NumPy": numpy_pass(network, pairs), "padasip RLS": padasip_pass(network, pairs)}
    ours = same["hccid, paper preset"]().copy()
    gaps = {name: np.abs(run() - ours)[RING:].max() for name, run in (same | slow).items()}
    del gaps["padasip RLS"]
    fast = same | {"hccid, default": predictor_pass(*workload(rows, PRESETS["default"]))}
    times = least_us(list(fast.values()), 500) + least_us(list(slow.values()), 20)
    print_table(
        (
            {"name": name, "us": us, "ratio": us / times[0], "gap": gaps.get(name)}
            for name, us in zip(fast | slow, times, strict=True)
        ),
        [
            ("", "name", "s"),
            ("µs", "us", ".2f"),
            ("Ratio", "ratio", ".2f"),
            ("Differs by, °", "gap", ".0e"),
        ],
        "One adaptation and 11 predictions",
    )


def growth(rows):
    lines = []
    for name, preset in PRESETS.items():
        for neurons in NEURONS:
            network, pairs = workload(rows, preset._replace(neurons=neurons))
            rings = (network.adaptation.overridden(ring_size=size) for size in RING_SIZES)
            models = (dataclasses.replace(network, adaptation=ring) for ring in rings)
            times = least_us([predictor_pass(model, pairs) for model in models], 30)
            lines.append(
                {"name": name, "neurons": neurons} | dict(zip(RING_SIZES, times, strict=True))
            )
    sizes = [(f"Ring {size}", size, ".2f") for size in RING_SIZES]
    print_table(lines, [("Preset", "name", "s"), ("Neurons", "neurons", "d"), *sizes], "Growth, µs")


if __name__ == "__main__":
    simulated = simulated_rows(on_virtual_rig(Config()))
    race(simulated)
    growth(simulated)
