"""A pressure file made ready for analysis or replay: aligned, pegged and filtered as configured."""

from pathlib import Path

from hccid.combustion.batch import Aligned, align, on_encoder_grid, whole_cycles
from hccid.combustion.conditioning import low_pass, peg_to_manifold
from hccid.combustion.plan import make_plan
from hccid.combustion.tdc import find_tdc, nearest_turn
from hccid.config import Config
from hccid.errors import InputError
from hccid.files.columns import Progress
from hccid.files.pressure_file import read_pressure


def read_aligned(path: Path, config: Config, progress: Progress = lambda _: None) -> Aligned:
    """Read a pressure file and find its firing turn. It must hold a whole cycle."""
    engine, analysis, layout = config.engine, config.analysis, config.input
    assert engine
    if analysis.pegging.method == "manifold" and layout.manifold_column is None:
        raise InputError(
            f"{path}: pegging to the manifold needs its column; set input.manifold_column"
        )
    found = read_pressure(path, layout, engine.cylinders, progress)
    trace = align(found.pressure_bar, found.first_deg, found.step_deg, engine)
    trace = trace._replace(speed_rpm=layout.speed_rpm or found.speed_rpm)
    plan = make_plan(engine, analysis, trace.edges_per_turn, trace.tdc_deg)
    if not any(len(whole_cycles(plan, *each)) for each in enumerate(trace.pressure_bar)):
        raise InputError(
            f"{path}: its {found.pressure_bar.shape[1] * found.step_deg:g}° hold no whole cycle, "
            "from 360° before a firing TDC to 360° after; check input.step_deg and input.tdc_deg, "
            "or give a longer file"
        )
    if analysis.lowpass_deg:
        trace = low_pass(trace, plan, analysis.lowpass_deg)
    if analysis.pegging.method == "manifold":
        assert found.manifold_bar is not None
        (manifold_bar,), _ = on_encoder_grid(found.manifold_bar, found.step_deg)
        trace = peg_to_manifold(trace, plan, manifold_bar)
    return trace


def with_motored_tdc(path: Path, config: Config, progress: Progress = lambda _: None) -> Config:
    """Return the configuration with the `input.tdc_deg` that a motored file shows.

    That angle holds for one direction of a crank signal's edges, so `crank_edge` is set too.
    """
    assert config.engine
    layout = config.input
    columns = layout.motored_column or layout.pressure_column
    motored = layout.model_copy(update={"pressure_column": columns})
    found = read_pressure(path, motored, config.engine.cylinders, progress)
    trace = align(found.pressure_bar, found.first_deg, found.step_deg, config.engine)
    try:
        after_first_deg = find_tdc(trace, config.engine, layout.loss_angle_deg)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    tdc_deg = round(layout.tdc_deg + float(nearest_turn(found.first_deg + after_first_deg)), 2)
    layout = layout.model_copy(update={"tdc_deg": tdc_deg, "crank_edge": found.crank_edge})
    return config.model_copy(update={"input": layout})
