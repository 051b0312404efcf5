import json
import os
import subprocess
import sys
import zipfile

import pytest

import raymotion
from tests.support.commands import PROJECT


@pytest.mark.slow
def test_the_wheel_sweeps_dlow_from_an_empty_folder_and_trains_its_cvae_once(tmp_path, tiny_folder, workspace):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=PROJECT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    (empty := tmp_path / "empty").mkdir()
    options = {"cwd": empty, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}, "text": True, "timeout": 300}
    where = subprocess.check_output([sys.executable, "-c", "import raymotion; print(raymotion.__file__)"], **options)
    assert where.startswith(str(tmp_path / "site"))
    sweep = [sys.executable, "-m", "raymotion.sweep", "dlow", "--data", tiny_folder, "--workspace", workspace]
    short = ["--set", "epochs=1", "--set", "cvae.epochs=3", "--set", "cvae.samples_per_epoch=1000"]
    result = json.loads(subprocess.check_output([*sweep, "--trials", "4", *short, "--json"], **options))
    assert [trial["state"] for trial in result["trials"]] == ["complete"] * 4
    assert sorted(trial["trained"] for trial in result["trials"]) == [["cvae", "sampler"], *[["sampler"]] * 3]
    models = [raymotion.load(trial["model"]).method for trial in result["trials"]]
    assert len({model.cvae.decoder.output.weight.sum().item() for model in models}) == 1
    assert len({model.maps.shift.weight.sum().item() for model in models}) == 4
    assert not list(empty.iterdir())
