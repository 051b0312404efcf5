"""Measure how near steered `quick` runs end to their targets, on the validation split.

Usage, from the checkout's root:
  python -m benchmarks.steering DATA --targets APD... [--methods METHOD...] [--seed SEED]
"""

import argparse
import tempfile
from collections.abc import Sequence
from itertools import product

import raymotion


def main(data: str, targets: Sequence[float], methods: Sequence[str], seed: int) -> None:
    corpus = raymotion.load_data(data)
    with tempfile.TemporaryDirectory() as scratch:
        for method, target in product(methods, targets):
            scores = raymotion.train(method, corpus, min_apd=target, seed=seed, workspace=scratch).metrics
            reached = f"{scores['apd'] / target:.3f} of APD {target:g}"
            print(f"{method}: {reached}, {scores['pose_outliers']:.1f}% outliers, ADE {scores['ade']:.3f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data")
    parser.add_argument("--targets", nargs="+", type=float, required=True)
    parser.add_argument("--methods", nargs="+", default=["gsps", "dlow", "divsamp", "hit-dvae"])
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))
