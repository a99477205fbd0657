"""`hccid demo`: the daemon on the virtual rig, with a model that it trains for itself.

Left alone, it shows a late, oscillating set point, with control off and on in turns.
"""

import contextlib
import hashlib
from argparse import Namespace
from pathlib import Path

from hccid.cli.inputs import read_config
from hccid.cli.run import serve
from hccid.cli.simulate import simulate_with_progress
from hccid.compiled.cache import cache_folder
from hccid.config import Acquisition, Config, Control, Source
from hccid.errors import InputError
from hccid.files.model_file import Model
from hccid.files.settings import settings_of
from hccid.files.spool import spooled
from hccid.learning.model import DEFAULT_INPUTS, DEFAULT_TARGET
from hccid.learning.offline import PRESETS, train
from hccid.realtime.precompile import compiling_loop
from hccid.service import Service, load_model
from hccid.service.fitting import require_control
from hccid.service.reloading import Rereader
from hccid.simulation import on_virtual_rig

_TRAINING_CYCLES = 20_000
_TRAINING_SEED = 1_000_003  # not the default, so that the demo shows cycles the model never saw
_SHOW = {
    "source": Source(type="virtual", set_point="late"),
    "control": Control(mode="active", target_deg=12),  # the mean CA50 of that point
}
_TURN_S = 4


def main(args: Namespace) -> None:
    """Run the virtual rig, whatever source the configuration names."""
    reread = Rereader(lambda: _configure(args), _model)
    config = reread.config()
    with compiling_loop():
        model = _model(config)
    switch = _taking_turns if _is_show(read_config(args.config)) else lambda _: True
    serve(Service(config, model, reread=reread, switch=switch), args)


def _configure(args: Namespace) -> Config:
    given = read_config(args.config)
    config = on_virtual_rig(given.model_copy(update=_SHOW) if _is_show(given) else given)
    if args.port is None:
        return config
    return config.model_copy(
        update={"stream": config.stream.model_copy(update={"port": args.port})}
    )


def _is_show(given: Config) -> bool:
    """Tell whether the user has left the engine, its model and its control to us."""
    return not ({"engine", "source", "control"} & given.model_fields_set or given.predictor.model)


def _taking_turns(running_s: float) -> bool:
    return running_s // _TURN_S % 2 == 1


def _model(config: Config) -> Model:
    if config.predictor.model:
        return load_model(config.predictor.model, config)
    model = _own_model(config)
    require_control(model, config, Path("the demo's model"))
    return model


def _own_model(config: Config) -> Model:
    """Return a model of the configured virtual engine, from the cache or trained now."""
    assert config.source
    source = Source(type="virtual", speed_rpm=config.source.speed_rpm, seed=_TRAINING_SEED)
    test = config.model_copy(update={"source": source, "acquisition": Acquisition()})
    recipe = test.model_dump_json(include={"engine", "analysis", "source"})
    path = cache_folder() / f"demo-{hashlib.sha256(recipe.encode()).hexdigest()[:16]}.npz"
    with contextlib.suppress(InputError):
        return Model.load(path)

    chunks = simulate_with_progress(test, _TRAINING_CYCLES, "Training on the virtual engine, once")
    with spooled(chunks, DEFAULT_INPUTS, DEFAULT_TARGET) as rows:
        try:
            network = train(rows, DEFAULT_INPUTS, DEFAULT_TARGET, PRESETS["default"])
        except InputError:
            raise InputError(
                "the virtual engine hardly fires with this geometry and speed; "
                "leave out the section engine and source.speed_rpm to get the paper's"
            ) from None
    model = Model(**vars(network), settings=settings_of(test))
    with contextlib.suppress(InputError):  # with a full disk, the next start trains again
        model.save(path)
    return model
