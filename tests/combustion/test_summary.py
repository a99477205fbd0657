import math
import statistics

import pytest

from hccid.combustion.summary import summarise
from tests.support.traces import analysed, sampled, true_cycle


def test_misfires_count_in_imep_and_invalid_cycles_do_not():
    cycles = [true_cycle(500), true_cycle(450), true_cycle(0), 0 * true_cycle()]
    rows = analysed(sampled(cycles))
    found, imeps = summarise(rows), rows["imep_net_bar"][:3].tolist()
    mean = statistics.mean(imeps)
    assert (found["ok"], found["misfire"], found["invalid"]) == (2, 1, 1)
    assert found["imep_net_bar"] == pytest.approx(mean)
    assert found["cov_imep_percent"] == pytest.approx(100 * statistics.stdev(imeps) / mean)
    assert found["lnv_imep_percent"] == pytest.approx(100 * min(imeps) / mean)
    assert found["std"]["ca50_deg"] == pytest.approx(statistics.stdev(rows["ca50_deg"][:2]))


def test_a_motored_engine_has_no_cov():
    found = summarise(analysed(sampled([true_cycle(0)] * 3)))
    assert math.isnan(found["cov_imep_percent"])
    assert math.isnan(found["lnv_imep_percent"])
