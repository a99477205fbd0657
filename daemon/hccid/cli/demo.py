"""`hccid demo`: the daemon on the virtual rig, with a model that it trains for itself."""

import contextlib
import hashlib
from argparse import Namespace

from hccid.cli.inputs import read_config
from hccid.cli.run import serve
from hccid.cli.simulate import simulate_with_progress
from hccid.compiled.cache import cache_folder
from hccid.config import Acquisition, Config
from hccid.errors import InputError
from hccid.files.model_file import Model
from hccid.files.settings import settings_of
from hccid.files.spool import spooled
from hccid.learning.model import DEFAULT_INPUTS, DEFAULT_TARGET
from hccid.learning.offline import PRESETS, train
from hccid.realtime.precompile import compiling_loop
from hccid.service import Service, load_model
from hccid.simulation import on_virtual_rig

_TRAINING_CYCLES = 20_000
_TRAINING_SEED = 1_000_003  # not the default, so that the demo shows cycles the model never saw


def main(args: Namespace) -> None:
    """Run the virtual rig, whatever source the configuration names."""
    config = on_virtual_rig(read_config(args.config))
    if args.port is not None:
        stream = config.stream.model_copy(update={"port": args.port})
        config = config.model_copy(update={"stream": stream})
    path = config.predictor.model
    with compiling_loop():
        model = load_model(path, config) if path else _own_model(config)
    serve(Service(config, model), args)


def _own_model(config: Config) -> Model:
    """Return a model of the configured virtual engine, from the cache or trained now."""
    test = on_virtual_rig(config, _TRAINING_SEED).model_copy(update={"acquisition": Acquisition()})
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
