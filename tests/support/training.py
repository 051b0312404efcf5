import math

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from raymotion.data.windows import training_windows
from raymotion.execution.executor import InProcessExecutor
from raymotion.methods.building import build_method
from raymotion.methods.registry import make_recipe
from raymotion.runtime.seeds import seeded
from raymotion.storage import LocalFolder
from raymotion.training.callbacks import Callback, CallbackList
from raymotion.training.distributed import ProcessGroup
from raymotion.training.freezing import prepare
from raymotion.training.job import Job
from raymotion.training.loader import WindowLoader
from raymotion.training.run import run_job
from raymotion.training.saver import CheckpointSaver
from raymotion.training.trainer import Trainer

CPU = torch.device("cpu")
PORTED = "tests.support.ported:Ported"
SMALL_PRIOR = {"prior": {"epochs": 1, "samples_per_epoch": 512, "batch_size": 128}}


class Epochs(Callback):
    def __init__(self, pause_after=None):
        self.seen, self.messages, self.pause_after = [], [], pause_after

    def on_epoch_end(self, job, progress):
        self.seen.append((progress.stage, progress.epoch))

    def on_message(self, job, text):
        self.messages.append(text)

    def should_pause(self, job):
        return self.seen[-1] == self.pause_after


def shortened(recipe, steps, epochs=1):
    """`recipe` with every stage cut to `epochs` of `steps`."""
    fields, changes = recipe.flat(), {}
    for stage in [name.removesuffix("epochs") for name in fields if name.endswith("epochs")]:
        changes |= {f"{stage}epochs": epochs, f"{stage}samples_per_epoch": steps * fields[f"{stage}batch_size"]}
    return recipe.replace(changes)


def method_for(name, corpus, **changes):
    return build_method(name, make_recipe(name, "quick", corpus.spec, changes), corpus.spec, seed=0)


def batch_for(method, corpus, stage=-1):
    """The stage, ready to train, and six windows for it."""
    stage = method.stages()[stage]
    return stage, loader_for(method, stage, corpus).next_batch(6, 0.0, np.random.default_rng(0))


def used_weights(stage):
    """Every stage of positions has a pose penalty, whose term is absent while it is switched off."""
    return {name: weight for name, weight in stage.weights.items() if weight or name != "pose_pull"}


def assert_same_terms(terms, expected, stage):
    terms = {name: term for name, term in terms.items() if name != "active_units"}
    assert terms.keys() == expected.keys() >= used_weights(stage).keys()
    for name, term in terms.items():
        assert_same_gradients(term, expected[name], stage.module.parameters())


def scrambled(flow):
    """An untrained flow is a rotation, under which every pose has the same likelihood."""
    with seeded(0):
        for parameter in flow.parameters():
            torch.nn.init.normal_(parameter, std=0.1)
    return flow


def loader_for(method, stage, corpus):
    prepare(method, stage, corpus, "train", CPU)
    stage.module.train().requires_grad_()
    return WindowLoader(corpus, "train", training_windows(corpus), stage, CPU, method.recipe)


def train_in(folder, name, recipe, corpus, cache, callback=None, seed=0):
    job = Job(name, recipe, seed, LocalFolder(folder), LocalFolder(cache), samples=10)
    return run_job(job, callback or Callback(), corpus, ProcessGroup(CPU))


def killed_at(step, folder, name, recipe, corpus):
    update = Trainer.update

    def dying(self, number):
        if number == step:
            raise KeyboardInterrupt
        return update(self, number)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Trainer, "update", dying)
        patch.setattr(CheckpointSaver, "is_due", lambda self, ends_epoch: True)
        train_in(folder, name, recipe, corpus, folder)


def weights_in(folder):
    return load_file(folder / "model" / "weights.safetensors")


def plain_loop(method, batches):
    """Train `Ported` on these batches without raymotion, and give its weights."""
    (stage,) = method.stages()
    optimizer = stage.optimizer(method.net)
    scheduler = stage.scheduler(optimizer, len(batches) // 3)
    average = AveragedModel(method.net, multi_avg_fn=get_ema_multi_avg_fn(0.8))
    for number, batch in enumerate(batches, 1):
        (method.loss(batch)["error"] / 3).backward()
        if number % 3 == 0:
            torch.nn.utils.clip_grad_norm_(method.net.parameters(), 0.1)
            optimizer.step()
            optimizer.zero_grad()
            scheduler.step()
            average.update_parameters(method.net)
    return average.module.state_dict(prefix="net.")


def assert_same_gradients(fast, literal, parameters):
    """Two losses agree in value and in every parameter's gradient."""
    parameters = list(parameters)
    torch.testing.assert_close(fast, literal, rtol=1e-4, atol=1e-6)
    gradients = [
        torch.cat(
            [g.flatten() for g in torch.autograd.grad(loss, parameters, retain_graph=True, materialize_grads=True)]
        )
        for loss in (fast, literal)
    ]
    assert gradients[1].norm() > 0
    assert (gradients[0] - gradients[1]).norm() <= 2e-3 * gradients[1].norm()


def in_this_process(monkeypatch):
    """Run sweeps, confirmations and studies without Ray, for tests of what they record and report."""
    monkeypatch.setenv("RAYMOTION_ADDRESS", "none")


class Watched(InProcessExecutor, Callback):
    """Calls `before` with each job as it starts."""

    def __init__(self, before):
        super().__init__(CPU)
        self.before = before

    def run(self, next_job, corpora, callback, deadline=math.inf):
        super().run(next_job, corpora, CallbackList([callback, self]), deadline)

    def on_job_start(self, job):
        self.before(job)
