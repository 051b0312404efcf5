import getpass
import os
import sys
import tempfile
import uuid
from importlib.util import find_spec
from pathlib import Path

import pytest
import torch
from hypothesis import settings

import raymotion
import raymotion.tracking  # Before any test imports MLflow, to turn its telemetry off.
from raymotion.datasets.store import save_corpus
from raymotion.doctor.steps import small_corpus
from raymotion.runtime.process import configure_process
from tests.support.commands import PYTHONPATH, InProcess
from tests.support.database import copy_new_databases
from tests.support.pose_priors import copy_pose_priors
from tests.support.servers import mock_aws
from tests.support.takes import write_h36m_expmap, write_penn

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")
torch.set_num_threads(1)
os.environ["OMP_NUM_THREADS"] = "1"  # For the commands that tests start, whose spinning threads would slow the rest.
os.environ.update(RAY_worker_register_timeout_seconds="300")  # A worker may have to wait for the preloading server.
# torch sets this when it first compiles, and each new value needs a preloading server of its own.
os.environ.setdefault(
    "TORCHINDUCTOR_CACHE_DIR", str(Path(tempfile.gettempdir()) / f"torchinductor_{getpass.getuser()}")
)
configure_process()
for variable in ("RAY_ADDRESS", "RAYMOTION_WORKSPACE", "MLFLOW_TRACKING_URI", "RAYMOTION_STORAGE", "RAYMOTION_ADDRESS"):
    os.environ.pop(variable, None)


def pytest_configure(config):
    """Set up `support/preload`. xdist's workers inherit the environment, and so share its servers."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Or each command would compile the package again.
    if "PRELOAD_FOLDER" not in os.environ and sys.platform == "linux" and find_spec("ray") and find_spec("mlflow"):
        folder = tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ |= {"PRELOAD_FOLDER": folder.name, "PRELOAD_OWNER": str(os.getpid()), "PYTHONPATH": PYTHONPATH}
    if "PRELOAD_FOLDER" in os.environ:
        copy_new_databases(Path(os.environ["PRELOAD_FOLDER"]))
        copy_pose_priors(Path(os.environ["PRELOAD_FOLDER"]) / "judges")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # test_sharing.py forks, which can deadlock once other tests have started threads. Then come the longest files,
    # so that `make test`'s processes end together.
    first = [
        "test_sharing.py",
        "tour",
        "test_faults.py",
        "test_chaos.py",
        "test_workers.py",
        "test_doctor.py",
        "test_sweeps.py",
        "test_loopback.py",
        "test_code_changes.py",
        "test_compilation.py",
        "test_meaning.py",
        "test_conformance.py",
    ]

    def group(item):
        return "tour" if item.path.parent.name == "tour" else item.path.name

    items.sort(key=lambda item: first.index(group(item)) if group(item) in first else len(first))
    for item in items:
        if not (item.get_closest_marker("slow") or item.get_closest_marker("faults")):
            item.add_marker(pytest.mark.fast)
        if (gpu := item.get_closest_marker("gpu")) and torch.cuda.device_count() < (count := max(gpu.args, default=1)):
            item.add_marker(pytest.mark.skip(reason=f"needs {count} GPU"))
        item.add_marker(pytest.mark.xdist_group(group(item)))


@pytest.fixture(scope="session", autouse=True)
def own_ray_folder():
    """Two Rays in one folder disturb each other. pytest's own folders have too long a path for Ray's sockets."""
    with (
        tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as folder,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setenv("RAY_TMPDIR", folder)
        yield


@pytest.fixture(scope="session")
def tiny():
    """A small synthetic corpus with short windows: 6 frames observed and 12 predicted, at 10 Hz."""
    return small_corpus()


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


@pytest.fixture(scope="session")
def aws():
    with mock_aws() as url:
        yield url


@pytest.fixture
def time_scale(monkeypatch):
    """Shorten leases and the patience with outages, in this process and those that it starts."""
    monkeypatch.setenv("RAYMOTION_TIME_SCALE", "0.25")
    return 0.25


@pytest.fixture
def bucket(aws):
    return f"s3://motion/{uuid.uuid4().hex}"
