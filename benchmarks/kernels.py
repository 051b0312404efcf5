"""What each CPU kernel gains: a training step without it, divided by the same step with it, on one thread.

Steps with and without alternate, because a shared machine's speed drifts. The data is the synthetic demo.
"""

import statistics
import sys
import time
from unittest import mock

import numpy as np
import torch

import raymotion
from raymotion.methods.registry import make_recipe
from raymotion.scaling.throughput import trainer_for
from raymotion.training.distributed import ProcessGroup

NEVER = 1 << 60
SECONDS, FEWEST_PAIRS = 2.5, 3
KERNELS = {
    "tanh by the sigmoid": (
        "raymotion.nn.activations.SIGMOID_FROM",
        NEVER,
        ["gsps standard", "dlow standard", "dlow paper"],
    ),
    "batch norm by joint": ("raymotion.nn.norm_tanh.BY_JOINT_FROM", NEVER, ["gsps standard", "gsps paper"]),
    "oneDNN products": ("raymotion.runtime.products.HAS_ONEDNN", False, ["anchors standard", "gsps paper"]),
    "wide recurrences": ("raymotion.runtime.repeated.WIDE_FROM", NEVER, ["lcp-vae paper"]),
    "attention in chunks": ("raymotion.nn.attention.CPU_CHUNK", NEVER, ["hit-dvae paper"]),
    "length": (
        "raymotion.nn.geometry._Length.apply",
        lambda v: (raymotion.nn.geometry.dot(v, v) + 1e-12).sqrt(),
        ["gsps quick", "gsps standard", "gsps paper"],
    ),
}
"""The constant that switches each off, its value for that, and the recipes that use the kernel."""


def gain(constant: str, off: object, case: str) -> float:
    method, budget = case.split()
    corpus = raymotion.load_data("demo")
    recipe = make_recipe(method, budget, corpus.spec, {"precision": "fp32", "compile": "never"})
    trainer = trainer_for(method, recipe, None, 0, corpus, ProcessGroup(torch.device("cpu")))
    rng = np.random.default_rng(0)

    def step_seconds() -> float:
        began = time.perf_counter()
        trainer.step(recipe.steps // 2, rng)
        return time.perf_counter() - began

    def ratio() -> float:
        with mock.patch(constant, off):
            without = step_seconds()
        return without / step_seconds()

    ratio()
    ratios = []
    deadline = time.monotonic() + SECONDS
    while len(ratios) < FEWEST_PAIRS or time.monotonic() < deadline:
        ratios.append(ratio())
    return statistics.median(ratios)


if __name__ == "__main__":
    torch.set_num_threads(1)
    for kernel, (constant, off, cases) in KERNELS.items():
        for case in cases if all(word in kernel for word in sys.argv[1:]) else ():
            print(f"{kernel}, {case}: {gain(constant, off, case):.2f}", flush=True)
