"""Carry messages from workers to the driver, without making the workers wait."""

from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

POLL_SECONDS = 0.5


class _Box:
    def __init__(self) -> None:
        self._messages: list[Any] = []

    def post(self, message: Any) -> None:
        self._messages.append(message)

    def collect(self) -> list[Any]:
        messages, self._messages = self._messages, []
        return messages


def beside_driver(actor_class: type, *arguments: Any) -> Any:
    """Start an actor that takes no CPU on the driver's node, where it outlives any worker node."""
    here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
    return ray.remote(actor_class).options(num_cpus=0, scheduling_strategy=here).remote(*arguments)


class Mailbox:
    def __init__(self) -> None:
        self._box = beside_driver(_Box)

    def post(self, message: Any) -> None:
        self._box.post.remote(message)

    def collect(self) -> list[Any]:
        return ray.get(self._box.collect.remote())
