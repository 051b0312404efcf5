import os
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from hypothesis import settings

import raymotion
from raymotion.data import demo
from raymotion.data.assembly import assemble
from raymotion.data.store import save_corpus
from raymotion.training.process import tune_process
from tests.support.commands import InProcess
from tests.support.takes import write_h36m_expmap, write_penn

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")
torch.set_num_threads(1)
tune_process()
for variable in ("RAY_ADDRESS", "RAYMOTION_WORKSPACE", "MLFLOW_TRACKING_URI"):
    os.environ.pop(variable, None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if not item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.fast)


@pytest.fixture(scope="session")
def tiny():
    """A small synthetic corpus with short windows: 6 frames observed and 12 predicted, at 10 Hz."""
    source = demo.generate(takes_per_action=1, frames=300)
    spec = source.spec.model_copy(update={"fps": 10.0, "history": 6, "horizon": 12})
    recordings = [replace(recording, positions=recording.positions[::5]) for recording in source.recordings]
    return assemble(replace(source, name="tiny", spec=spec, recordings=recordings), "tiny")


@pytest.fixture(scope="session")
def tiny_folder(tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp("data") / "tiny"
    save_corpus(tiny, folder)
    return folder


@pytest.fixture(scope="session")
def workspace(tmp_path_factory):
    """Shared, so that MLflow's database and the pose prior are made once. Its path is as awkward as users' are."""
    return tmp_path_factory.mktemp("shared") / "mes résultats 100%"


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("RAYMOTION_TEST_DATA"):
        pytest.skip("RAYMOTION_TEST_DATA does not name a folder of real motion data")
    return Path(os.environ["RAYMOTION_TEST_DATA"])


@pytest.fixture(scope="session")
def humaneva(real_data, workspace):
    return raymotion.load_data(real_data / "humaneva" / "data_3d_humaneva15.npz", workspace=workspace)


@pytest.fixture
def cli(capfd, workspace):
    """Run the command line in this process."""
    return InProcess(capfd, workspace)


@pytest.fixture
def load(tmp_path):
    """Import a path into a workspace of this test's own."""
    return lambda path: raymotion.load_data(path, workspace=tmp_path / "results")


@pytest.fixture(scope="session")
def turning(tmp_path_factory, workspace):
    """Synthetic rotations in the layout of Human3.6M's exponential maps."""
    return raymotion.load_data(write_h36m_expmap(tmp_path_factory.mktemp("expmap")), workspace=workspace)


@pytest.fixture(scope="session")
def flat(tmp_path_factory, workspace):
    """Synthetic 2D joints in the layout of Penn Action."""
    return raymotion.load_data(write_penn(tmp_path_factory.mktemp("penn")), workspace=workspace)
