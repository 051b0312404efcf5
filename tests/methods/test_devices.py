"""Without a GPU, the meta device stands in for one: an operation that mixes it with a CPU tensor fails."""

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import raymotion
from raymotion.data.windows import training_windows
from raymotion.evaluation import names, per_window
from raymotion.methods import sampling
from raymotion.methods.registry import METHODS
from raymotion.training.distributed import ProcessGroup
from raymotion.training.loader import WindowLoader
from raymotion.training.trainer import Trainer, prepare
from tests.support.training import method_for

META = torch.device("meta")
VARIANTS = [
    *((name, {}) for name in METHODS),
    ("dlow", {"control": "legs", "maps": "full"}),
    *((name, {"diversity_range": [0.25, 4], "weights.pose_pull": 1}) for name in ("gsps", "dlow", "divsamp")),
    ("divsamp", {"pi": "individual"}),
    ("hit-dvae", {"attention": False}),
    ("lcp-vae", {"conditioning": "z_concat", "teacher_forcing": 1}),
]
needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")


class OneDevice(TorchDispatchMode):
    """CUDA's rule, which meta kernels do not all apply: only scalars, indices and copies may come from the CPU."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        checked = (
            args[:1] if function.overloadpacket in (torch.ops.aten.index, torch.ops.aten.copy_) else (args, kwargs)
        )
        devices = {leaf.device for leaf in tree_leaves(checked) if isinstance(leaf, torch.Tensor) and leaf.ndim}
        assert len(devices) <= 1, f"{function} mixes devices"
        return function(*args, **kwargs or {})


def test_a_stray_cpu_tensor_is_caught():
    with pytest.raises(AssertionError, match="mixes devices"), OneDevice():
        torch.ones(2, 2, device=META) @ torch.ones(2, 2)


@pytest.mark.parametrize(("name", "changes"), VARIANTS)
def test_every_stage_and_the_sampler_stay_on_their_device(tiny, name, changes):
    method, rng = method_for(name, tiny, **changes), np.random.default_rng(0)
    method.fit(tiny, "train")
    for stage in method.stages():
        prepare(method, stage, tiny, "train", torch.device("cpu"))  # This reads trained values, which meta lacks.
    method.to(META)
    with OneDevice():
        for stage in method.stages():
            loader = WindowLoader(tiny, "train", training_windows(tiny), stage, META, method.recipe)
            terms = Trainer(stage, loader, ProcessGroup(META), 0).backward(loader.next_batch(4, 0.9, rng))
            assert {term.device for term in terms.values()} == {META}
        history, future = torch.empty(2, 18, 17, 3, device=META).split([6, 12], dim=1)
        with torch.no_grad():
            futures = sampling.sample(method.eval(), history, 3)
            values = per_window.geometric(futures, future, tiny.spec, set(names.STANDARD), per_window.Judges())
    assert futures.shape == (2, 3, 12, 17, 3) and {value.device for value in values.values()} == {META}


@needs_gpu
@pytest.mark.slow
@pytest.mark.parametrize("precision", ["fp32", "bf16"])
@pytest.mark.parametrize("name", ["gsps", "dlow", "divsamp", "hit-dvae", "lcp-vae", "anchors", "diffusion"])
def test_each_method_learns_on_a_gpu_and_opens_on_a_cpu(tiny, workspace, name, precision):
    run = raymotion.train(name, tiny, changes={"precision": precision}, gpus_per_worker=1, workspace=workspace)
    still = raymotion.evaluate("zero-velocity", tiny, split="validation", workspace=workspace).metrics["ade"]
    on_cpu = raymotion.evaluate(raymotion.load(run.model, "cpu"), tiny, split="validation", workspace=workspace)
    assert run.metrics["ade"] < still and on_cpu.metrics["ade"] == pytest.approx(run.metrics["ade"], rel=0.1)


@pytest.mark.skipif(torch.cuda.device_count() < 2, reason="needs two GPUs")
@pytest.mark.slow
def test_two_gpus_train_one_model_over_nccl(tiny, workspace):
    run = raymotion.train("gsps", tiny, workers=2, gpus_per_worker=1, workspace=workspace)
    still = raymotion.evaluate("zero-velocity", tiny, split="validation", workspace=workspace).metrics["ade"]
    assert len(run.shards) == 2 and run.metrics["ade"] < still
