"""Kill the driver, workers and nodes of a sweep on mock S3, and check that it ends as an undisturbed one does.

    python -m benchmarks.chaos --kills 100

It needs the `dev` extra, and takes about 20 s a kill. The method is a toy, and the data is synthetic.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import raymotion.tracking  # noqa: F401  It turns MLflow's telemetry off.
from raymotion.datasets.store import save_corpus
from raymotion.doctor.steps import small_corpus
from tests.support.chaos import chaos
from tests.support.servers import mock_aws


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    home = Path(tempfile.mkdtemp(prefix="chaos-"))
    print(f"The driver's log is {home / 'log'}", flush=True)
    save_corpus(small_corpus(), home / "data")
    with mock_aws():
        outcome = chaos(arguments.kills, arguments.seed, home / "data", home, "s3://motion/chaos")
    print(outcome)
    sys.exit(outcome.complete != outcome.trials or bool(outcome.different or outcome.repeated))


if __name__ == "__main__":
    main()
