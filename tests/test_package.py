import ast
import json
import os
import subprocess
import sys
import sysconfig
import zipfile

import numpy as np
import pytest

import raymotion
from raymotion.methods.model import Model, Provenance, save_model
from raymotion.storage import LocalFolder
from raymotion.tracking.pyfunc import save_pyfunc
from tests.support.commands import PROJECT, SUPPORT
from tests.support.training import CPU, method_for


@pytest.mark.slow
def test_the_wheel_sweeps_dlow_from_an_empty_folder_and_trains_its_cvae_once(tmp_path, tiny_folder, workspace):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=PROJECT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    (empty := tmp_path / "empty").mkdir()
    options = {
        "cwd": empty,
        "env": os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), str(SUPPORT / "preload")])},
        "text": True,
        "timeout": 300,
    }
    where = subprocess.check_output([sys.executable, "-c", "import raymotion; print(raymotion.__file__)"], **options)
    assert where.startswith(str(tmp_path / "site"))
    sweep = [sys.executable, "-m", "raymotion.sweep", "dlow", "--data", tiny_folder, "--workspace", workspace]
    short = ["--set", "epochs=1", "--set", "cvae.epochs=3", "--set", "cvae.samples_per_epoch=1000"]
    short += ["--set", "cvae.weights.kl=0.01"]  # Each value that is searched would train a CVAE of its own.
    result = json.loads(subprocess.check_output([*sweep, "--trials", "4", *short, "--json"], **options))
    assert [trial["state"] for trial in result["trials"]] == ["complete"] * 4
    assert sorted(trial["trained"] for trial in result["trials"]) == [["cvae", "sampler"], *[["sampler"]] * 3]
    models = [raymotion.load(trial["model"]).method for trial in result["trials"]]
    assert len({model.cvae.decoder.output.weight.sum().item() for model in models}) == 1
    assert len({model.maps.shift.weight.sum().item() for model in models}) == 4
    assert not list(empty.iterdir())


def test_no_module_needs_unix_to_be_imported():
    unix_only = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "syslog", "termios", "tty"}
    for file in (PROJECT / "raymotion").rglob("*.py"):
        imports = [node for node in ast.parse(file.read_text()).body if isinstance(node, ast.Import | ast.ImportFrom)]
        names = {getattr(node, "module", None) or alias.name for node in imports for alias in node.names}
        assert not names & unix_only, file


ELSEWHERE = """
import importlib.util, sys
sys.modules |= dict.fromkeys(["c3d", "moocore", "optuna", "plotly", "ray", "rich", "typer"])
assert not getattr(importlib.util.find_spec("raymotion"), "origin", None)
import mlflow.pyfunc, numpy
print(mlflow.pyfunc.load_model("logged").predict(numpy.load("history.npy"), params={"k": 2}).sum())
"""


@pytest.mark.slow
def test_an_mlflow_model_loads_where_neither_raymotion_nor_its_methods_module_is_installed(tiny, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(SUPPORT)
    method = method_for("toy:Toy", tiny)
    model = Model("toy:Toy", method, Provenance.of(tiny, "train", 0), CPU)
    save_model(model, LocalFolder(tmp_path / "model"))
    assert "raymotion" not in (save_pyfunc(tmp_path / "model", tmp_path / "logged") / "requirements.txt").read_text()
    np.save(tmp_path / "history.npy", history := tiny.clips(np.array([0, 7]), 6))
    # Without `site`, the editable install is not found.
    environment = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")}
    printed = subprocess.check_output([sys.executable, "-S", "-c", ELSEWHERE], cwd=tmp_path, env=environment)
    assert float(printed) == pytest.approx(model.sample(history, 2).sum())
