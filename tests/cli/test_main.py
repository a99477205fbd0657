import contextlib
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.commands import call, contents, succeed
from tests.support.tables import random_rows, write_rows
from tests.support.traces import GEOMETRY, sampled, true_cycle

ENGINE = f"engine: {GEOMETRY}\ninput: {{step_deg: 1}}\n"
TEXTS = {
    "e.yaml": ENGINE,
    "old.settings.yaml": ENGINE,
    "gamma.yaml": ENGINE + "analysis: {gamma: 1.3}\npredictor: {model: m.npz}",
    "good.yaml": ENGINE + "predictor: {model: m.npz}\nsource: {type: replay, file: p.txt}",
    "lost.yaml": ENGINE + "source: {type: replay, file: absent}",
    "narrow.yaml": ENGINE + "analysis: {ivc_window_deg: [-50.6, -50.4]}",
    "weights.yaml": "predictor: {model: m.npz, online_weights: [1, 2]}",
    "typo.yaml": "engnie: {}",
    "bare.yaml": "source: {type: virtual}",
    "short.txt": "1.0\n2.0\n3.0\n",
    "empty": "",
    "old": "an earlier result\n",
}
LONG = "n" * 300
BAD = {
    "": "COMMAND",
    "frobnicate": "invalid choice",
    "analyze p.txt": "--config",
    "analyze p.txt --config bare.yaml -o old": "section engine",
    "analyze short.txt --config e.yaml -o old --json": "no whole cycle",
    "analyze p.txt --config narrow.yaml -o old": "ivc_window_deg",
    "analyze p.txt --config e.yaml -o p.txt": "one of the inputs",
    "analyze p.txt --config e.yaml -o folder/../e.yaml": "one of the inputs",
    "analyze p.txt --config old.settings.yaml -o old": "one of the inputs",
    "simulate --cycles 0 -o old": "1 or more",
    "simulate --cycles 1.5 -o old": "whole number",
    "simulate --cycles 1 --seed -1 -o old": "0 or more",
    "simulate --cycles 1 --config narrow.yaml -o old": "ivc_window_deg",
    "simulate --cycles 1 --config old.settings.yaml -o old": "one of the inputs",
    "train t.csv --inputs ca90_deg,nope -o old": "nope",
    "train t.csv --inputs ti_ms,,ti_ms -o old": "--inputs",
    "train t.csv --target nope -o old": "nope",
    "train t.csv --preset best -o old": "invalid choice",
    "train one.csv -o old": "0 pairs",
    "train heading.csv -o old": "heading.csv",
    "train t.csv -o t.csv": "one of the inputs",
    "train t.csv other.csv -o old": "analysis.gamma",
    "train t.csv --config gamma.yaml -o old": "analysis.gamma",
    "evaluate one.csv --model m.npz -o old": "nothing to predict",
    "evaluate second.csv --model m.npz -o old": "no cylinder 2",
    "evaluate other.csv --model m.npz -o old --json": "analysis.gamma",
    "evaluate t.csv --model m.npz --config gamma.yaml": "analysis.gamma",
    "evaluate t.csv --model m.npz --config weights.yaml": "online_weights",
    "evaluate t.csv --model m.npz -o m.npz": "one of the inputs",
    "check --config typo.yaml": "engnie",
    "check --config bare.yaml": "section engine",
    "check --config gamma.yaml": "analysis.gamma",
    "check --config weights.yaml": "online_weights",
    "check --config narrow.yaml": "ivc_window_deg",
    "check --config lost.yaml": "absent",
    "run --config e.yaml": "section source",
    "run --config good.yaml --duration nan": "--duration",
    "demo --port 65536": "--port",
    "bench --duration -1": "--duration",
}
READERS = [
    "analyze {} --config e.yaml -o old",
    "analyze p.txt --config {} --json",
    "simulate --cycles 1 --config {} -o old",
    "train t.csv {} -o old",
    "evaluate {} --model m.npz -o old",
    "evaluate t.csv --model {} -o old",
    "check --config {}",
    "run --config {} --duration 0",
    "demo --config {} --port 0 --duration 0",
]
WRITERS = [
    "analyze p.txt --config e.yaml --json -o {}",
    "simulate --cycles 1 -o {}",
    "train t.csv -o {}",
    "evaluate t.csv --model m.npz --json -o {}",
]


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("originals")):
        for name, text in TEXTS.items():
            Path(name).write_text(text)
        Path("folder").mkdir()
        Path("binary").write_bytes(np.random.default_rng(1).bytes(3000))
        np.savetxt("p.txt", sampled([true_cycle()] * 2))
        for name, count in {"t.csv": 100, "other.csv": 100, "one.csv": 1}.items():
            write_rows(name, random_rows(count))
        heading, row = Path("one.csv").read_text().splitlines()
        Path("heading.csv").write_text(heading + "\n")
        Path("second.csv").write_text(f"cylinder,{heading}\n2,{row}\n")
        shutil.copy("e.yaml", "t.csv.settings.yaml")
        shutil.copy("gamma.yaml", "other.csv.settings.yaml")
        succeed("train", "t.csv", "-o", "m.npz")
        return Path.cwd()


@pytest.fixture(autouse=True)
def _among_copies(originals, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(originals, tmp_path / "work"))


def assert_refused(command, cause):
    before = contents(".")
    status, out, err = call(*command.split())
    assert (status, out) == (2, "")
    assert len(err.splitlines()) == 1
    assert err.startswith("hccid: ")
    assert cause in err
    assert contents(".") == before


@pytest.mark.parametrize("command", BAD)
def test_bad_input_gives_one_message_and_loses_no_file(command):
    assert_refused(command, BAD[command])


@pytest.mark.parametrize("command", READERS)
def test_a_file_that_cannot_be_read_is_named(command):
    for name in ("absent", "folder", "empty", "binary", "old/inside", LONG):
        assert_refused(command.format(name), name)


@pytest.mark.parametrize("command", WRITERS)
def test_a_file_that_cannot_be_written_is_named(command):
    for name in ("absent/new", "folder", "old/inside", LONG):
        assert_refused(command.format(name), name)


def test_check_passes_a_configuration_with_its_model_and_file():
    assert succeed("check", "--config", "good.yaml") == "good.yaml: OK\n"


@pytest.mark.parametrize(("argument", "status"), [("--help", 0), ("--version", 0), ("train", 2)])
def test_the_status_reaches_the_shell(argument, status):
    done = subprocess.run([sys.executable, "-m", "hccid", argument], capture_output=True, text=True)
    assert done.returncode == status
    assert "hccid" in (done.stderr if status else done.stdout)
    assert "Traceback" not in done.stderr
