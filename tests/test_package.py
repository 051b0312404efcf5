import ast
import json
import os
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from packaging.requirements import Requirement

import raymotion
from raymotion.storage import LocalFolder
from raymotion.tracking.pyfunc import save_pyfunc
from tests.support.commands import PROJECT, SUPPORT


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
import mlflow.pyfunc, numpy
print(mlflow.pyfunc.load_model("logged").predict(numpy.load("history.npy"), params={"k": 2}).sum())
"""
LAB = {
    "own/__init__.py": "",
    "own/method.py": (
        "import json, pathlib, scipy\nfrom beside.toy import Toy\n"
        "HERE = pathlib.Path(__file__).parent\nSIZE = json.loads((HERE / 'size.json').read_text())\n"
        "[file.read_text() for file in (HERE / '.env', HERE / 'secrets.yaml') if file.exists()]\n"
        "class Mine(Toy):\n    def sample(self, history, k):\n        return SIZE * super().sample(history, k)\n"
    ),
    "own/size.json": "2",
    "beside/__init__.py": "",
    "beside/toy.py": (SUPPORT / "toy.py").read_text(),
}
PRIVATE = ("own/.env", "own/secrets.yaml", "own/data/takes.npy", "own/best.pt", "own/unused.py", "own/other.json")


@pytest.mark.slow
def test_an_mlflow_model_has_only_what_its_method_needs_and_loads_elsewhere(tiny, tmp_path, monkeypatch, workspace):
    for name, text in (LAB | dict.fromkeys(PRIVATE, "private = 1")).items():
        LocalFolder(tmp_path / "repository").write(name, text.encode())
    monkeypatch.syspath_prepend(tmp_path / "repository")
    folder = raymotion.train("own.method:Mine", tiny, workspace=workspace).model
    logged = save_pyfunc(folder, tmp_path / "logged")
    assert LocalFolder(logged / "code").files() == sorted(LAB)
    requirements = (logged / "requirements.txt").read_text().splitlines()
    assert {"raymotion", "scipy", "torch"} <= {Requirement(line).name for line in requirements}
    np.save(tmp_path / "history.npy", history := tiny.clips(np.array([0, 7]), 6))
    expected = raymotion.load(folder).sample(history, 2).sum()
    shutil.rmtree(tmp_path / "repository")
    printed = subprocess.check_output([sys.executable, "-c", ELSEWHERE], cwd=tmp_path)
    assert float(printed) == pytest.approx(expected)


WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["ray", "mlflow", "boto3", "optuna", "moocore", "c3d", "tenacity", "plotly", "av"]))
import pytest, raymotion
from raymotion.doctor.steps import small_corpus
changes = {"epochs": 1, "samples_per_epoch": 32}
run = raymotion.train("anchors", small_corpus(), changes=changes, workspace=sys.argv[1])
assert any(point["on_front"] for point in run.points)
import benchmarks.gpu
sys.exit(pytest.main(["tests/gpu", "--collect-only", "-q", "-p", "no:cacheprovider"]))
"""


@pytest.mark.slow
def test_training_and_the_gpu_checks_need_neither_ray_nor_mlflow(tmp_path):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PRELOAD", "PYTEST"))}
    command = [sys.executable, "-c", WITHOUT_EXTRAS, tmp_path]
    finished = subprocess.run(command, cwd=PROJECT, env=environment, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    assert "MLflow is not installed" in finished.stderr and "test_batches_are_the_cpus" in finished.stdout
