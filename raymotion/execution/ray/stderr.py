"""What a worker wrote to its standard error before it died. NCCL's watchdog, for one, says only there why it kills."""

import os
import re
from contextlib import suppress
from pathlib import Path

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from raymotion.execution.ray.messages import Message

_BYTES_READ = 1 << 16
_LINES_QUOTED = 4
_LONGEST_QUOTE = 600
_ANSWER_SECONDS = 20
_CRASH_DUMP = re.compile(r"^(\*\*\* SIG|Fatal Python error)", re.MULTILINE)
_NO_CAUSE = re.compile(r"\s*$|frame #\d|Exception raised from|:(job_id|task_name|actor_name|task_attempt)")


def announce_stderr(message: Message) -> None:
    """Tell the driver, from a worker, which file has that worker's standard error."""
    with suppress(OSError):
        message.write([ray.get_runtime_context().get_node_id(), os.readlink("/proc/self/fd/2")])  # noqa: PTH115


def end_of_stderr(message: Message) -> str:
    """Quote the end of the log that a worker noted. Empty if it wrote nothing, or its node is gone."""
    node, path = message.read() or (None, "")

    def read_end() -> str:  # Nested, so that Ray sends its code and the node need not import raymotion for it.
        with Path(path).open("rb") as file:
            file.seek(max(0, Path(path).stat().st_size - _BYTES_READ))
            return file.read().decode(errors="replace")

    with suppress(OSError, RayError):
        if node == ray.get_runtime_context().get_node_id():
            return cause_in(read_end())
        if node is not None:
            there = NodeAffinitySchedulingStrategy(node, soft=False)
            answer = ray.remote(read_end).options(num_cpus=0, scheduling_strategy=there).remote()
            return cause_in(ray.get(answer, timeout=_ANSWER_SECONDS))
    return ""


def cause_in(log: str) -> str:
    """Join a log's last lines, without the stack dumps that follow a crash."""
    before_dump, *dump = _CRASH_DUMP.split(log, maxsplit=1)
    lines = [line.strip() for line in before_dump.splitlines() if not _NO_CAUSE.match(line)]
    heading = "".join(dump).partition("\n")[0].partition(" received")[0].strip("* ")
    return " | ".join(filter(None, [*lines[-_LINES_QUOTED:], heading]))[-_LONGEST_QUOTE:]
