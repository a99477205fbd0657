"""The daemon: a source, the real-time thread and the stream, and the low-priority work between."""

import contextlib
import logging
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from hccid.combustion.cycle import CLOSING_COLUMNS
from hccid.config import Config
from hccid.errors import InputError, SourceError
from hccid.files.cycle_table import TableAppender
from hccid.files.model_file import Model
from hccid.files.settings import settings_of, write_beside
from hccid.monitor.alarms import Alarms
from hccid.monitor.server import StreamServer
from hccid.monitor.tally import Tally, cycle_messages
from hccid.realtime.latency import BUDGET_US
from hccid.realtime.precompile import compiling_loop
from hccid.realtime.results import COLUMNS, METRICS, take
from hccid.realtime.state import event_angles, make_loop
from hccid.realtime.thread import RealtimeThread
from hccid.sources import open_source

_POLL_S = 0.02
_STATUS_S = 0.5
_log = logging.getLogger(__name__)


def load_model(path: Path, config: Config) -> Model:
    """Read a model, and refuse it unless the configured daemon can give it its inputs."""
    assert config.engine
    model = Model.load(path)
    model.require_settings(settings_of(config), path, "the configuration")
    if missing := set(range(1, config.engine.cylinders + 1)) - set(model.cylinders):
        raise InputError(
            f"{path}: the model has no cylinder {min(missing)}, and the engine has "
            f"{config.engine.cylinders}; train it on a table with all of them"
        )
    for name in (*model.inputs, model.target):
        if name not in METRICS:
            raise InputError(
                f"{path}: the model uses {name}, which the daemon does not measure; "
                f"train it on these: {', '.join(METRICS)}"
            )
    late = {*model.inputs, model.target} & {*CLOSING_COLUMNS}
    if late and config.analysis.nvo_window_deg[1] < 360:
        raise InputError(
            f"{path}: the model uses {min(late)}, which is known only after the prediction is due; "
            "train without it, or let analysis.nvo_window_deg end at 360"
        )
    try:
        model.adaptation.configured(config.predictor)
    except InputError as error:
        raise InputError(f"{path}: with the configuration's predictor section, {error}") from None
    return model


class Service:
    """One run of the daemon. `table` is a new cycle table to append its results to."""

    def __init__(self, config: Config, model: Model | None, table: Path | None = None) -> None:
        self._config, self._model, self._table_path = config, model, table
        self._table: TableAppender | None = None
        self.has_started = False
        self._is_running = False
        self._logged: list[str] = []

    def run(self, duration_s: float | None, should_stop: Callable[[], bool]) -> dict[str, Any]:
        """Run until the time is up, the source ends or `should_stop()`, and return the summary."""
        with contextlib.ExitStack() as outer:
            self._open(outer)
            with RealtimeThread(self._loop, self._config.realtime) as self._thread:
                self._source.start(self._thread.native_id, event_angles(self._loop.plan))
                self._open_table(outer)
                self._serve(math.inf if duration_s is None else duration_s, should_stop)
            self._pass_on(take(self._loop.results))
            self._report()
        return {**self._tally.summary(), "realtime": not self._thread.refusals}

    def _open(self, stack: contextlib.ExitStack) -> None:
        config, model = self._config, self._model
        assert config.engine
        assert config.source
        target = model.target if model else None
        hello = {
            "source": config.source.type,
            "cylinders": config.engine.cylinders,
            "target": target,
            "budget_us": BUDGET_US,
        }
        self._server = stack.enter_context(
            StreamServer(config.stream, hello, lambda: self._is_running)
        )
        with compiling_loop():
            self._source = source = stack.enter_context(contextlib.closing(open_source(config)))
        self._loop = make_loop(config, model, source.ring, source.wiring, source.can_descriptor)
        self._tally = Tally(self._loop, target)
        needs_reports = bool(model and {"ti_ms", "soi_deg_btdc"} & {*model.inputs})
        self._alarms = Alarms(self._loop, needs_reports)

    def _open_table(self, stack: contextlib.ExitStack) -> None:
        if self._table_path:
            self._table = stack.enter_context(TableAppender(self._table_path))
            write_beside(self._table_path, self._config)

    def _serve(self, duration_s: float, should_stop: Callable[[], bool]) -> None:
        query = "?token=(stream.token)" if self._config.stream.token else ""
        self.has_started = self._is_running = True  # before anyone can act on the next line
        _log.info("Running at %s%s", self._server.url, query)
        end_s, status_s = time.monotonic() + duration_s, time.monotonic() + _STATUS_S
        try:
            while time.monotonic() < end_s and not should_stop() and not self._source.has_ended():
                if not self._thread.is_alive:
                    raise SourceError("the real-time loop has stopped; start hccid again")
                time.sleep(_POLL_S)
                self._pass_on(take(self._loop.results))
                if time.monotonic() >= status_s:
                    status_s = time.monotonic() + _STATUS_S
                    self._report()
        finally:
            self._is_running = False

    def _pass_on(self, rows: NDArray[Any]) -> None:
        now_s = time.monotonic()
        self._tally.add(rows)
        self._alarms.watch(rows, now_s)
        self._server.publish(cycle_messages(rows))
        try:
            if self._table:
                self._table.append({name: rows[name] for name in COLUMNS})
        except InputError as error:
            self._alarms.note(f"Cycles are missing from {error}.", now_s)

    def _report(self) -> None:
        now_s = time.monotonic()
        alarms = self._alarms.active(now_s) + self._thread.refusals
        for alarm in alarms:
            if alarm not in self._logged:
                _log.warning(alarm)
        self._logged = alarms
        status = {
            "type": "status",
            "synced": self._alarms.is_synced(now_s),
            "speed_rpm": self._alarms.speed_rpm(now_s),
            "alarms": alarms,
        }
        self._server.publish([status | self._tally.summary()])
