import subprocess
import sys

import pytest

PROGRAM = """
import threading, time, ray
from raymotion.execution.resources import Compute
from raymotion.execution.ray.session import ray_session

def litter():
    while ray.is_initialized():
        time.sleep(0.001)
    while references:
        cycle = [references.pop()]
        cycle.append(cycle)
        [[] for _ in range(1000)]
        time.sleep(0.0002)

with ray_session(Compute(), None):
    references = [ray.put(number) for number in range(3000)]
    threading.Thread(target=litter, daemon=True).start()
print("alive")
"""


@pytest.mark.slow
def test_the_process_outlives_its_ray_while_another_thread_collects_garbage():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, timeout=200)
    assert done.stdout.split()[-1:] == ["alive"], done.stderr
