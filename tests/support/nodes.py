"""Run a local Ray cluster, adding and removing nodes as standard input says."""

import json
import os
import sys
from unittest import mock

from raymotion.execution.ray.connection import loopback_only

# A removed node is then missed after three seconds, where the default takes up to half a minute.
os.environ |= {
    "RAY_health_check_period_ms": "1000",
    "RAY_health_check_failure_threshold": "3",
    "RAY_health_check_initial_delay_ms": "1000",
}
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112

with loopback_only():
    from ray.cluster_utils import Cluster

    small = {"object_store_memory": 200 << 20}
    cluster = Cluster(initialize_head=True, head_node_args={"num_cpus": 1, "include_dashboard": False, **small})
    nodes = {}
    try:
        print("done", cluster.address, flush=True)
        for line in sys.stdin:
            verb, name, *details = json.loads(line)
            if verb == "add":
                cpus, gpus, environment = details
                with mock.patch.dict(os.environ, environment):
                    nodes[name] = cluster.add_node(num_cpus=cpus, num_gpus=gpus, **small)
            else:
                cluster.remove_node(nodes.pop(name), allow_graceful=False)
                # Until Ray misses its heartbeats, the next driver would plan on this node's GPU.
                cluster.wait_for_nodes(timeout=120)
            print("done", name, flush=True)
    finally:
        cluster.shutdown()
