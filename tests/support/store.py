"""Write a workspace with every stored format into tests/stored/NAME, and what its models predict."""

import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import raymotion
from raymotion.datasets import demo
from raymotion.datasets.importing.assembly import assemble
from raymotion.errors import InputError
from raymotion.methods.registry import make_recipe, method_class
from raymotion.provenance.inputs import store_inputs
from raymotion.results.outcome import JobResult
from raymotion.storage import LocalFolder
from tests.support.takes import write_skeleton
from tests.support.training import Epochs, shortened, train_in

STEERED = "tests.support.spreading:Spreading"
SIZES = {
    "width": 2,
    "latent": 2,
    "latent_width": 2,
    "temporal_width": 2,
    "base_size": 2,
    "bases": 2,
    "dct_terms": 2,
    "k": 2,
    "encoder_width": 2,
    "terms": 2,
}
SPACE = """version: 5
recipe: {diversity_range: [0.25, 4]}
sampler: random
constraints:
parameters:
  weights.kl: {low: 0.5, high: 2, relative: true}
"""
HALVED = """version: 5
natural: true
constraints:
stopping: {rungs: [0.5], keep: 0.1, min_peers: 1}
finalists: 1
budgets: {quick: {trials: 8, seeds: 2}}
parameters:
  weights.kl: {choices: [0.5, 1, 2], relative: true}
"""


def smallest(name, corpus):
    recipe = shortened(make_recipe(name, "quick", corpus.spec), steps=2, epochs=2)
    changes = {field: SIZES[last] for field in recipe.flat() if (last := field.rpartition(".")[2]) in SIZES}
    hidden = {f: 2 if isinstance(v, int) else [2] for f, v in recipe.flat().items() if f.endswith("hidden")}
    ranged = {"diversity_range": [0.25, 4]} if method_class(name).handles_diversity_range else {}
    return recipe.replace(changes | hidden | ranged)


def main(home):
    # Any checkout is then an upgrade, and the examples name no commit.
    with (
        mock.patch("raymotion.provenance.code.release", lambda: f"{raymotion.__version__}+example"),
        mock.patch("raymotion.provenance.code.commit_of", lambda _: ""),
        mock.patch.dict(os.environ, RAYMOTION_ADDRESS="none"),
    ):
        write_examples(home)


def write_examples(home):
    source = demo.generate(takes_per_action=1, frames=50)
    spec = source.spec.model_copy(update={"fps": 10.0, "history": 3, "horizon": 4})
    way = np.linspace(0, [0, 1, 0], 10)[:, None]
    takes = [
        replace(each, positions=each.positions[::5] + way) for each in source.recordings if each.action == "Walking"
    ]
    corpus = assemble(replace(source, name="example", spec=spec, recordings=takes), "example")
    scratch, expected = home / "scratch", {}
    for name in ("gsps", "dlow", "divsamp", "hit-dvae", "lcp-vae", "anchors", "diffusion"):
        train_in(scratch / name, name, smallest(name, corpus), corpus, scratch)
        model = raymotion.load(shutil.copytree(scratch / name / "model", home / "models" / name))
        expected[name] = model.sample(corpus.positions[:3], k=2)
    np.savez(home / "expected.npz", **expected)
    train_in(home / "paused", "lcp-vae", smallest("lcp-vae", corpus), corpus, scratch, Epochs(pause_after=("vae", 1)))

    steered = make_recipe(STEERED, "quick", corpus.spec, {"min_apd": 0.1})
    train_in(home / "steered", STEERED, steered, corpus, scratch, Epochs(pause_after=("noise", 3)))

    (home / "space.yaml").write_text(SPACE)
    write_skeleton(home, version=1)
    small = {
        "changes": {k: v for k, v in smallest("cvae", corpus).flat().items() if k != "weights.kl"},
        "workspace": home,
    }
    fixed = {k: v for k, v in smallest("dlow", corpus).flat().items() if k != "weights.kl"}
    options = {"space": home / "space.yaml", "trials": 2, "samples": 2, "name": "example", "workspace": home}
    raymotion.run_sweep("dlow", corpus, changes=fixed, **options)
    (home / "halved.yaml").write_text(HALVED)
    halved = {"space": home / "halved.yaml", "name": "halved"}
    raymotion.run_sweep("dlow", corpus, changes=fixed, **options | halved | {"trials": None})
    raymotion.confirm("example", picks=[0], seeds=1, workspace=home)
    raymotion.compare(["example"], publish=home / "published", workspace=home)
    raymotion.train("cvae", corpus, name="example", **small)
    raymotion.evaluate(home / "runs" / "example", metrics="core", name="scores", workspace=home)
    store_inputs({"mylab/settings.yaml": "0123456789abcdef"}, LocalFolder(home / "paused"))
    JobResult.failed(LocalFolder(home / "failed"), InputError("An example."))
    raymotion.scale("cvae", corpus, kind="width", values=[2], name="example", **small)
    for rebuilt in ("scratch", "stages", "mlflow", "comparisons", "sweeps/example/poses", "sweeps/halved/poses"):
        shutil.rmtree(home / rebuilt)
    for file in list(home.rglob("*")):
        if file.name in (".lock", "trials.parquet") or file.suffix in (".html", ".png", ".pdf", ".md", ".tex", ".csv"):
            file.unlink()


if __name__ == "__main__":
    main(Path(__file__).parents[1] / "stored" / sys.argv[1])
