"""The action classifier's accuracy on the true test futures, and what `quality` makes of changes to them.

Usage, from the checkout's root: python -m benchmarks.quality DATA [DATA ...]
"""

import sys
from functools import partial

import raymotion
from raymotion.reporting.table import Table
from raymotion.storage.workspace import Workspace
from tests.support.futures import contorted, frozen, real, scores_of, scrambled, smoothed

CHANGES = {"smoothed": smoothed, "frozen": frozen, "frames shuffled": scrambled, "joints reversed": contorted}


def main(*sources: str) -> None:
    rows = []
    for source in sources:
        corpus = raymotion.load_data(source)
        scores = partial(scores_of, corpus, Workspace.at().root, split="test")
        truth = scores(real, ["acc_real"])
        qualities = {name: scores(change, ["quality"]).metrics["quality"] for name, change in CHANGES.items()}
        rows.append({"data": corpus.label, "windows": truth.windows, **truth.metrics, **qualities})
    print(Table.of_records(rows).markdown("Test splits"))


if __name__ == "__main__":
    main(*sys.argv[1:])
