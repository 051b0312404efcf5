import pytest

from raymotion import InputError
from raymotion.execution.options import Compute
from raymotion.execution.resources import resolve


@pytest.mark.parametrize(
    ("compute", "nodes", "gpus", "jobs"),
    [
        (Compute(), [(2, 0)], 0, 2),
        (Compute(workers=2), [(4, 0), (8, 4), (4, 1)], 1, 2),
        (Compute(workers=2), [(8, 4), (4, 1), (4, 1)], 1, 2),
        (Compute(workers=2), [(4, 1), (4, 1), (4, 1)], 1, 1),
        (Compute(gpus_per_worker=0), [(8, 1)], 0, 8),
        (Compute(gpus_per_worker=0.4), [(16, 3)], 0.4, 6),
        (Compute(cpus_per_worker=2), [(3, 0), (3, 0)], 0, 2),
    ],
)
def test_concurrent_jobs_are_those_that_fit(compute, nodes, gpus, jobs):
    resources, fitting = resolve(compute, nodes, "here")
    assert (resources.gpus, fitting) == (gpus, jobs)


def test_more_workers_than_gpus_is_refused():
    with pytest.raises(InputError, match=r"needs 3 CPUs and 3 GPUs, but here has 8 CPUs and 2 GPUs"):
        resolve(Compute(workers=3), [(8, 2)], "here")
