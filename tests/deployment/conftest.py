import pytest

import raymotion
from tests.support import captures


@pytest.fixture(scope="package")
def takes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("takes")
    for seed in range(5):
        (folder / f"walk_{seed}.bvh").write_text(captures.bvh(seed=seed, travel=3, frames=150))
    return folder


@pytest.fixture(scope="package")
def walker(takes, workspace):
    """The folder of a model of the synthetic walker, which observes 8 frames and replays 30."""
    return raymotion.train("nearest-neighbour", takes, workspace=workspace).model
