import json

import pytest

from tests.support.daemon import hccid


@pytest.mark.slow
def test_it_reports_kernels_latency_and_memory():
    done = hccid("bench", "--json", "--duration", 2)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found["samples_per_s"] == 240_000
    for key in ("predictor_us", "analysis_us", "events", "client_messages", "resident_mb"):
        assert found[key] > 0
    for key in ("latency_us", "wake_up_us", "work_us"):
        assert (
            0 <= found[key]["p50"] <= found[key]["p99"] <= found[key]["p999"] <= found[key]["max"]
        )
    assert {"lost_samples", "late_events", "realtime"} <= set(found)
