"""A method from outside the project, so cheap that tests of the harness measure the harness."""

import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Literal

import torch
from torch import nn

from raymotion.methods import Method, Recipe, Stage

GATE_STEP = 10
_TRIALS_HERE = set()


class ToyRecipe(Recipe):
    width: int = 8
    spread: float = 0.01
    """Buys diversity with accuracy."""
    drift: float = 0.0
    """Costs accuracy and buys nothing."""
    fault: Literal["none", "nan", "crash", "memory", "disk", "shape", "file", "breakpoint", "device", "devices"] = (
        "none"
    )
    """`device` ruins the first process to start a second trial, and `devices` every process."""
    faulty_rank: int | None = None
    gpu_need: float = 0.0
    """It runs out of memory where Ray gave it less of a GPU than this."""
    pause: float = 0.0
    diary: str = ""
    """A folder in which each process writes down every step, and looks for `faults.Gate`."""


def _gpu_share():
    import ray

    return ray.get_runtime_context().get_assigned_resources().get("GPU", 0)


class Toy(Method[ToyRecipe]):
    @classmethod
    def default_recipe(cls, budget, spec):
        return ToyRecipe(epochs=3, samples_per_epoch=40, batch_size=5)

    def __init__(self, recipe, spec):
        super().__init__(recipe, spec)
        self.step = nn.Sequential(nn.Linear(3, recipe.width), nn.Tanh(), nn.Linear(recipe.width, 3))
        nn.init.zeros_(self.step[2].weight)
        nn.init.zeros_(self.step[2].bias)
        # Read once, because after a pause Ray Train destroys the process group while other workers are in a step.
        self.rank = torch.distributed.get_rank() if torch.distributed.is_initialized() else 0

    def stages(self):
        return [Stage("fit", self.step, self.loss, {"error": 1.0}, self.recipe)]

    def loss(self, batch):
        recipe = self.recipe
        if batch.progress == 1:  # A sweep's driver tries one step first, which is no part of any trial.
            recipe = recipe.replace({"diary": "", "pause": 0})
        time.sleep(recipe.pause)
        fault = recipe.fault if recipe.faulty_rank in (None, self.rank) else "none"
        if recipe.diary:
            diary = Path(recipe.diary)
            step = round(batch.progress * recipe.steps)
            with (diary / f"{os.getpid()}.steps").open("a") as file:
                file.write(f"{time.time()} {self.rank} {recipe.spread} {step}\n")
            while step == GATE_STEP and (diary / "closed").exists() and not (diary / f"open {recipe.spread}").exists():
                time.sleep(0.02)
        if fault == "device" and not batch.progress:
            _TRIALS_HERE.add(recipe.spread)
            if len(_TRIALS_HERE) > 1:
                with suppress(FileExistsError), (Path(recipe.diary) / "ruined").open("x") as file:
                    file.write(str(os.getpid()))
        ruined = Path(recipe.diary) / "ruined"
        if fault == "devices" or (fault == "device" and ruined.exists() and ruined.read_text() == str(os.getpid())):
            raise torch.AcceleratorError("CUDA error: an illegal memory access was encountered\nSearch for more.")
        if recipe.gpu_need and recipe.gpu_need > _gpu_share():
            raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB.")
        if fault == "crash":
            os._exit(1)
        if fault == "shape":
            print("about to reshape")
            batch.history.view(7, 13)
        if fault == "file":
            Path("no such file").read_text()
        if fault == "breakpoint" and not batch.progress:
            breakpoint()
        if fault == "memory":
            torch.empty(1 << 50)
        if fault == "disk" and batch.progress == 0.5 and "FILLER" in os.environ:
            with suppress(OSError):
                Path(os.environ["FILLER"]).write_bytes(bytes(1 << 24))
        error = (self.mean(batch.history) - batch.future).square().mean()
        return {"error": error * (torch.nan if fault == "nan" else 1)}

    def mean(self, history):
        last = history[:, -1:]
        return (last + self.step(last - history[:, -2:-1])).expand(-1, self.spec.horizon, -1, -1)

    def sample(self, history, k):
        mean = self.mean(history)[:, None]
        futures = mean + self.recipe.drift + self.recipe.spread * torch.randn(len(history), k, *mean.shape[2:])
        futures[..., 0, :] = 0
        return futures
