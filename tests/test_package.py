import json
import os
import subprocess
import sys
import zipfile

import pytest

from tests.support.commands import PROJECT


@pytest.mark.slow
def test_the_wheel_sweeps_from_an_empty_folder(tmp_path, tiny_folder, workspace):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=PROJECT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    (empty := tmp_path / "empty").mkdir()
    options = {"cwd": empty, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}, "text": True, "timeout": 300}
    where = subprocess.check_output([sys.executable, "-c", "import raymotion; print(raymotion.__file__)"], **options)
    assert where.startswith(str(tmp_path / "site"))
    sweep = [sys.executable, "-m", "raymotion.sweep", "gsps", "--data", tiny_folder, "--workspace", workspace]
    result = json.loads(subprocess.check_output([*sweep, "--trials", "2", "--set", "epochs=1", "--json"], **options))
    assert [trial["state"] for trial in result["trials"]] == ["complete", "complete"]
    assert not list(empty.iterdir())
