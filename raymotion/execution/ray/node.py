"""One Ray node of a batch job: `ray start --block`, kept to the job's resources and apart from other jobs."""

import atexit
import os
import signal
import sys
from contextlib import ExitStack
from importlib.util import find_spec
from unittest import mock

from raymotion.execution.ray.connection import keeping_sigterm_handler, killing_whole_nodes, without_api_server
from raymotion.execution.resources import offered_to_ray
from raymotion.runtime import compat
from raymotion.runtime.signals import children_shielded

# With its fixed default ports, Ray would meet another job's on the same machine.
_FREE_PORTS = ["--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"]
_HEAD = ["--head", "--port=0", "--include-dashboard=false", "--disable-usage-stats"]


def run_node(address: str | None) -> None:
    """Join the head at `address`, or be the head, until SIGUSR1 or Ctrl-C.

    SIGTERM does not end it, because the driver needs its workers to pause.
    """
    os.environ.setdefault("RAY_worker_niceness", "0")
    offer = [f"--{name.replace('_', '-')}={amount}" for name, amount in offered_to_ray().items()]
    role = _HEAD if address is None else [f"--address={address}"]
    if address is None and find_spec("grpc"):  # With it, a head would serve Ray Client on a fixed port.
        role = [*role, "--ray-client-server-port=0"]
    signal.signal(signal.SIGUSR1, lambda *_: sys.exit(0))
    # Ray ends the node's processes at exit, so the patches have to outlast this function.
    patches = ExitStack()
    atexit.register(patches.close)
    for patch in (without_api_server(), killing_whole_nodes(), children_shielded(), keeping_sigterm_handler()):
        patches.enter_context(patch)
    if address and address.startswith("127."):  # `ray start` joins no head while it is kept to loopback.
        patches.enter_context(mock.patch(compat.RAY_CLUSTER_MODE, True))
        role = [*role, f"--node-ip-address={address.partition(':')[0]}"]
    signal.signal(signal.SIGTERM, lambda *_: None)
    compat.private(compat.RAY_START_COMMAND)([*role, *offer, *_FREE_PORTS, "--block"], standalone_mode=False)
