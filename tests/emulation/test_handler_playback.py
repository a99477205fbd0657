"""Playback, by the FIQ handler on both cores and by its twin in C."""

import pytest

from tests.emulation.board.bench import recording
from tests.emulation.board.paths import on_every_path
from tests.emulation.board.peripherals import WORD

pytestmark = on_every_path


def playing(make, count, period_ns=20_000, loop=False, start_us=0, **options):
    bench = make(edges_per_turn=60, **options)
    bench.board.timer.start_us = start_us
    frames, contents = recording(count)
    bench.load(frames, period_ns, loop)
    return bench, contents


def contents_of(bench):
    return [(frame.marks, frame.samples) for frame in bench.published]


def stall_at_compares(bench, stalls_us):
    """Hold the core up before each of the next writes of the compare register."""
    board, stalls = bench.board, iter(stalls_us)
    write = board.timer.write_10

    def held_up(now, value):
        board.wait(next(stalls, 0) * 1000)
        write(board.now, value)

    board.timer.write_10 = held_up


@pytest.mark.parametrize("count", [1, 70])
def test_it_plays_once_and_lets_go_of_the_timer(make, count):
    bench, contents = playing(make, count)
    for _ in range(count):
        assert bench.state.play_next
        bench.tick()
    assert contents_of(bench) == contents
    assert (bench.state.play_next, bench.board.timer.matched) == (0, False)


def test_it_loops_with_counts_angles_and_events(make):
    bench, contents = playing(make, 60, loop=True, events=[0, 30], first=WORD - 9)
    for _ in range(130):
        bench.tick()
    assert contents_of(bench) == (contents * 3)[:130]
    assert [frame.count for frame in bench.published] == [n - 9 & WORD for n in range(130)]
    assert [frame.angle for frame in bench.published] == [*range(1, 8), *[*range(60)] * 2, 0, 1, 2]
    assert bench.wakes == bench.published[7::30]


@pytest.mark.parametrize("period_ns", [10_000, 12_100, 16_667, 66_999, 50_000_000])
def test_a_fractional_period_keeps_time_as_the_clock_wraps(make, period_ns):
    bench, _ = playing(make, 3, period_ns, loop=True, start_us=WORD - 10_200)
    first_us = bench.state.due_us
    for number in range(50):
        due_us = first_us + number * period_ns // 1000 & WORD
        assert bench.board.timer.read_04(bench.board.timer.match_at) == due_us
        bench.tick()
        assert bench.published[-1].time_us == due_us
    assert bench.state.timeouts == 0


@pytest.mark.parametrize("start_us", [0, WORD - 10_100], ids=["", "as the clock wraps"])
def test_after_a_late_tick_it_catches_up_and_leaves_the_core_time(make, start_us):
    bench, contents = playing(make, 40, start_us=start_us)
    board, first_us = bench.board, bench.state.due_us
    bench.tick(late_ns=200_000)
    for _ in range(30):
        assert board.timer.match_at - board.now > 8000
        bench.tick()
    assert board.timer.read_04(board.timer.match_at) == bench.state.due_us
    assert contents_of(bench) == contents[:31]
    assert [frame.time_us for frame in bench.published] == [
        first_us + 20 * n & WORD for n in range(31)
    ]


@pytest.mark.parametrize("stalls_us", [[18], [19], [20], [21], [500, 500, 500]], ids=str)
def test_a_time_that_passes_while_it_is_set_is_set_again(make, stalls_us):
    bench, contents = playing(make, 5)
    stall_at_compares(bench, stalls_us)
    for _ in range(5):
        bench.tick()
    assert (contents_of(bench), bench.state.timeouts) == (contents, 0)


@pytest.mark.parametrize(("stalls", "ends"), [(15, False), (16, True)])
def test_it_ends_when_its_tries_run_out(make, stalls, ends):
    bench, _ = playing(make, 5)
    stall_at_compares(bench, [20 << n for n in range(stalls)])
    bench.tick()
    assert (bench.state.play_next == 0, bench.state.timeouts) == (ends, ends)
    assert not bench.board.timer.matched


def test_an_entry_without_a_match_does_nothing(make):
    bench, _ = playing(make, 5)
    bench.tick()
    match_at = bench.board.timer.match_at
    bench.interrupt()
    assert (len(bench.published), bench.board.timer.match_at) == (1, match_at)


def test_the_match_that_comes_round_after_the_end_is_only_cleared(make):
    bench, _ = playing(make, 1)
    bench.tick()
    bench.board.wait(1000 << 32)
    assert bench.board.timer.matched
    bench.interrupt()
    assert (len(bench.published), bench.board.timer.matched) == (1, False)
