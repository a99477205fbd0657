"""Cycle tables with a known law, and the paper's WR-ELM as a direct NumPy calculation."""

import numpy as np

from hccid.learning.offline import PRESETS, train
from hccid.learning.pairs import row_dtype

INPUTS = ("ca90_deg", "ti_ms", "soi_deg_btdc", "p_ivc_bar", "p_evo_bar", "p_nvo_bar")


def random_rows(count, seed=1, scatter=0.5):
    """Rows whose target is a smooth function of the row before, plus normal `scatter`."""
    random = np.random.default_rng(seed)
    rows = np.zeros(count, row_dtype(6))
    unit = random.random((count, 6))
    law = 8 * unit[:, 0] ** 2 - 5 * unit[:, 1] * unit[:, 2] + 2 * unit[:, 4]
    rows["cycle"], rows["set_point"] = np.arange(count) + 1, np.nan
    rows["x"] = unit * [20, 0.4, 100, 3, 1, 5] + [0, 0.6, 272, 5, 2, 6]
    rows["target"] = np.roll(law, 1) + random.normal(0, scatter, count)
    return rows


def trained(rows, preset="paper", prune=False):
    return train({1: rows}, INPUTS, "ca50_deg", PRESETS[preset], prune)


class DirectModel:
    """The usage procedure of the paper, with a fresh least-squares solve for each prediction."""

    def __init__(self, x, target, ridge=0.0):
        self.x_limits = np.percentile(x, [0.1, 99.9], axis=0)
        self.limits = np.percentile(target, [0.1, 99.9])
        self.a = np.random.RandomState(7898198).standard_normal((x.shape[1], 64))
        self.h0 = np.vstack([self.hidden(x), np.sqrt(ridge) * np.eye(64)])
        self.t0 = np.append(_scaled(target, *self.limits), np.zeros(64))

    def hidden(self, x):
        y = _scaled(x, *self.x_limits) @ self.a
        pade_exp = (120 + 60 * y + 12 * y**2 + y**3) / (120 - 60 * y + 12 * y**2 - y**3)
        return 1 / (1 + pade_exp)

    def predict(self, x, ring_x=(), ring_target=(), w1=(), w0=3.5e-3):
        h = np.vstack([self.h0, self.hidden(np.reshape(ring_x, (-1, len(self.a))))])
        t = np.append(self.t0, _scaled(np.array(ring_target), *self.limits))
        root = np.sqrt(np.append(np.full(len(self.t0), w0), w1))
        beta = np.linalg.lstsq(h * root[:, None], t * root, rcond=None)[0]
        return self.limits[0] + np.ptp(self.limits) * (self.hidden(x) @ beta)


def _scaled(values, low, high):
    return (np.clip(values, low, high) - low) / (high - low)


def write_rows(path, rows):
    cells = np.column_stack([rows["cycle"], rows["target"], rows["x"]])
    header = ",".join(("cycle", "ca50_deg", *INPUTS))
    np.savetxt(path, cells, fmt="%.17g", delimiter=",", header=header, comments="")
    return path


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
