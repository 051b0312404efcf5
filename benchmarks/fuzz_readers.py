"""Import seeded damage to a file of each text format. Anything but a result or a clear refusal fails the run.

Usage, from the checkout's root: python -m benchmarks.fuzz_readers [CASES]

A case may take 2 s of CPU time, and the process 4 GB of address space.
"""

import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

from raymotion.datasets.importing.assembly import assemble
from raymotion.datasets.importing.checks import import_warnings
from raymotion.datasets.importing.pipeline import read_dataset
from raymotion.errors import InputError
from tests.support import fuzzing

SECONDS, BYTES = 2, 4 << 30


def main(cases: int) -> int:
    resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
    signal.signal(signal.SIGPROF, signal.default_int_handler)
    warnings.simplefilter("error")
    faults = 0
    for kind, files in fuzzing.samples().items():
        outcomes, slowest = Counter[str](), 0.0
        with tempfile.TemporaryDirectory() as scratch:
            for seed in range(cases):
                fuzzing.write_damaged(Path(scratch), kind, files, seed)
                began = time.process_time()
                signal.setitimer(signal.ITIMER_PROF, SECONDS)
                try:
                    import_warnings(assemble(read_dataset(Path(scratch), options={"history": 2, "horizon": 4}), kind))
                    outcomes["read"] += 1
                except InputError:
                    outcomes["refused"] += 1
                except (Exception, KeyboardInterrupt):
                    outcomes["FAULT"] += 1
                    print(f"{kind}, seed {seed}: {traceback.format_exc(limit=-2)}", file=sys.stderr)
                signal.setitimer(signal.ITIMER_PROF, 0)
                slowest = max(slowest, time.process_time() - began)
        print(f"{kind}: {dict(outcomes)}; the slowest took {slowest:.2f} s", flush=True)
        faults += outcomes["FAULT"]
    return min(faults, 1)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000))
