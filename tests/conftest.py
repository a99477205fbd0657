"""Fixtures for every test."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

# As in `hccid` itself. The idle BLAS threads of one worker would spin on the other's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def measured_data():
    """The folder of measured engine data, which may not be redistributed with the project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the measured engine data is not beside this checkout")
    return folder
