import math

from hccid.compiled.atomics import WRAP
from hccid.compiled.clock import elapsed_us
from hccid.realtime.latency import Histogram, percentiles, record


def test_percentiles_are_durations_that_occurred():
    histogram = Histogram.new()
    assert all(map(math.isnan, percentiles(histogram).values()))
    for duration_us in [*range(1, 1000), 5_000_000]:
        record(histogram, duration_us)
    assert percentiles(histogram) == {"p50": 500, "p99": 990, "p999": 999, "max": 5_000_000}


def test_a_duration_may_span_the_clocks_wrap_and_is_never_negative():
    assert elapsed_us(WRAP - 9, 30) == 40
    assert elapsed_us(30, WRAP - 9) == 0
