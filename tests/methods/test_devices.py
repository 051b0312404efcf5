"""Without a GPU, the meta device stands in for one: an operation that mixes it with a CPU tensor fails."""

import re
import traceback
from unittest import mock

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from raymotion.data.windows import training_windows
from raymotion.doctor.steps import NoiseFromCpu
from raymotion.evaluation import metrics
from raymotion.evaluation.batches import Predicted
from raymotion.evaluation.outliers import real_poses
from raymotion.methods import sampling
from raymotion.methods.registry import METHODS
from raymotion.training.distributed import ProcessGroup
from raymotion.training.freezing import prepare
from raymotion.training.loader import WindowLoader
from raymotion.training.trainer import Trainer
from tests.support.training import CPU, loader_for, method_for

META = torch.device("meta")
VARIANTS = [
    *((name, {}) for name in METHODS),
    ("dlow", {"control": "legs", "maps": "full"}),
    *((name, {"diversity_range": [0.25, 4], "weights.pose_pull": 1}) for name in ("gsps", "dlow", "divsamp")),
    ("divsamp", {"pi": "individual"}),
    ("hit-dvae", {"attention": False}),
    ("lcp-vae", {"conditioning": "z_concat", "teacher_forcing": 1}),
]


class OneDevice(TorchDispatchMode):
    """CUDA's rule, which meta kernels do not all apply: only scalars, indices and copies may come from the CPU."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        checked = (
            args[:1] if function.overloadpacket in (torch.ops.aten.index, torch.ops.aten.copy_) else (args, kwargs)
        )
        devices = {leaf.device for leaf in tree_leaves(checked) if isinstance(leaf, torch.Tensor) and leaf.ndim}
        assert len(devices) <= 1, f"{function} mixes devices"
        return function(*args, **kwargs or {})


class NoDeviceNoise(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        assert torch.Tag.nondeterministic_seeded not in function.tags or tree_leaves(result)[0].is_cpu, function
        return result


class NoHostNoise(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        assert torch.Tag.nondeterministic_seeded not in function.tags or tree_leaves(result)[0].is_meta, function
        return result


class NoStalls(TorchFunctionMode):
    """Notes the calls that would make a GPU's step copy from the host or wait. Reading a value fails on meta anyway."""

    def __init__(self):
        super().__init__()
        self.found = set()

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = getattr(function, "__name__", ""), kwargs or {}
        given = args[1] if name in ("__getitem__", "__setitem__") else ()
        by_list = any(isinstance(each, list | tuple) for each in (given if isinstance(given, tuple) else [given]))
        result = function(*args, **kwargs)
        on_host = any(isinstance(leaf, torch.Tensor) and leaf.is_cpu and leaf.ndim for leaf in tree_leaves(args))
        from_host = name in ("tensor", "new_tensor") or (name == "as_tensor" and not torch.is_tensor(args[0]))
        on_device = any(isinstance(leaf, torch.Tensor) and leaf.is_meta for leaf in tree_leaves((args, result)))
        checks_result = re.fullmatch("linalg_(solve|inv|cholesky|svd|eigh|lstsq)", name)
        if on_device and (by_list or on_host or from_host or checks_result):
            frame = next(frame for frame in traceback.extract_stack()[-2::-1] if "site-packages" not in frame.filename)
            self.found.add(f"{name} in {frame.filename}:{frame.lineno}")
        return result


def test_each_kind_of_stall_is_caught():
    x = torch.ones(2, 2, device=META)
    for stall in (
        lambda: x[:, [0]],
        lambda: x.new_tensor([1]),
        lambda: x[torch.arange(1)],
        lambda: torch.linalg.inv(x),
    ):
        with NoStalls() as watcher:
            stall()
        assert len(watcher.found) == 1


def test_a_stray_cpu_tensor_is_caught():
    with pytest.raises(AssertionError, match="mixes devices"), OneDevice():
        torch.ones(2, 2, device=META) @ torch.ones(2, 2)


@pytest.mark.parametrize(("name", "changes"), VARIANTS)
def test_every_stage_and_the_sampler_stay_on_their_device_and_no_step_stalls(tiny, name, changes):
    method, rng = method_for(name, tiny, **changes), np.random.default_rng(0)
    method.fit(tiny, "train")
    for stage in method.stages():
        prepare(method, stage, tiny, "train", torch.device("cpu"))  # This reads trained values, which meta lacks.
    method.to(META)
    with OneDevice():
        for stage in method.stages():
            stage.module.requires_grad_()
            loader = WindowLoader(tiny, "train", training_windows(tiny), stage, META, method.recipe)
            trainer, batch = Trainer(stage, loader, ProcessGroup(META), 0), loader.next_batch(4, 0.9, rng)
            with NoiseFromCpu(), NoDeviceNoise():  # For `doctor`. This first step may also fill caches.
                trainer.backward(batch)
            with NoStalls() as watcher, NoHostNoise():
                terms = trainer.backward(batch)
            assert {term.device for term in terms.values()} == {META} and not watcher.found, sorted(watcher.found)
        history, future = torch.empty(2, 18, 17, 3, device=META).split([6, 12], dim=1)
        with torch.no_grad():
            futures, probabilities = sampling.sample(method.eval(), history, 3)
            batch = Predicted(
                spec=tiny.spec,
                windows=np.arange(2),
                history=history,
                future=future,
                predictions=futures,
                probabilities=probabilities,
            )
            with mock.patch("raymotion.evaluation.batches._all_equal", return_value=False):
                values = [metric.formula(batch) for metric in metrics.METRICS.values() if metric.reads is Predicted]
            values = [value for value in values if isinstance(value, torch.Tensor)]
    assert futures.shape == (2, 3, 12, 17, 3) and {value.device for value in values} == {META}


class Recorder(TorchDispatchMode):
    """Notes each operator with its shapes and its Python numbers, which is all that a CUDA graph keeps."""

    def __init__(self):
        super().__init__()
        self.calls = []

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        leaves = tree_leaves((args, kwargs))
        if function.namespace != "profiler":
            self.calls.append((function, [leaf.shape if torch.is_tensor(leaf) else leaf for leaf in leaves]))
        return function(*args, **kwargs or {})


@pytest.mark.parametrize(("name", "changes"), VARIANTS)
def test_steps_differ_only_in_what_their_tensors_hold(tiny, name, changes):
    method, rng = method_for(name, tiny, ema_decay=0.9, warmup=0.9, **changes), np.random.default_rng(0)
    method.fit(tiny, "train")
    for stage in method.stages():
        prepare(method, stage, tiny, "train", CPU)
        trainer, steps = Trainer(stage, loader_for(method, stage, tiny), ProcessGroup(CPU), 0), []
        for number in [round(share * stage.schedule.steps) for share in (0.3, 0.4, 0.6, 0.8)]:
            batches = trainer.next_batches(number, rng)
            trainer.go_to(number)
            with Recorder() as recorder:
                trainer.backward(*batches)
                trainer.apply_gradient()
            steps.append(recorder.calls)
        assert len(steps[1]) > 20 and steps[1] == steps[2] == steps[3]  # The first makes Adam's state.


def test_the_loader_makes_every_tensor_where_the_frames_are(tiny):
    method = method_for("gsps", tiny, rotation=20, mirror=0.5, jitter=2, speed=0.2)
    stage = method.stages()[-1]
    with torch.device("meta"), OneDevice():  # A tensor that names no device is now elsewhere.
        loader = WindowLoader(tiny, "train", training_windows(tiny), stage, CPU, method.recipe)
        batch = loader.next_batch(4, 0.5, np.random.default_rng(0))
    assert batch.neighbour_mask.any() and batch.neighbours.is_cpu


def test_pose_outliers_stay_on_the_device(tiny):
    real = real_poses(tiny, 0.16)
    with OneDevice():
        found = real.outlier_percentages(torch.empty(2, 3, 12, 17, 3, device=META), np.arange(2))
    assert found.is_meta and found.shape == (2,)
