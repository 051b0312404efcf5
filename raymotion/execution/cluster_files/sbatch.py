"""Read the nodes that a Slurm batch script asks for."""

import re
import shlex
from dataclasses import dataclass
from itertools import takewhile

from raymotion.errors import InputError

_DIRECTIVE = "#SBATCH"
_SHORT_OPTIONS = {"N": "nodes", "n": "ntasks", "c": "cpus-per-task", "G": "gpus", "t": "time"}


@dataclass(frozen=True)
class BatchScript:
    options: dict[str, str]
    """By their long names."""

    @property
    def nodes(self) -> tuple[int, int]:
        """The fewest and the most."""
        fewest, _, most = self.options.get("nodes", "1").partition("-")
        return _count("nodes", fewest), _count("nodes", most or fewest)

    @property
    def cpus_per_node(self) -> int | None:
        given = self.options.get("cpus-per-task")
        return None if given is None else _count("cpus-per-task", given)

    @property
    def gpus_per_node(self) -> int:
        if "gpus" in self.options:
            return _gpus_in(self.options["gpus"]) // self.nodes[1]
        generic = [part for part in self.options.get("gres", "").split(",") if part.partition(":")[0] == "gpu"]
        given = self.options.get("gpus-per-node") or self.options.get("gpus-per-task") or ",".join(generic)
        return _gpus_in(given)


def is_batch_script(text: str) -> bool:
    return bool(re.search(rf"^\s*{_DIRECTIVE}\s", text, re.MULTILINE))


def parse_batch_script(text: str) -> BatchScript:
    """Read the directives. Slurm takes those below the first command for comments."""
    words: list[str] = []
    for line in takewhile(lambda line: not line or line.startswith("#"), map(str.strip, text.splitlines())):
        if line.startswith(_DIRECTIVE):
            try:
                words += shlex.split(line.removeprefix(_DIRECTIVE), comments=True)
            except ValueError:
                raise InputError(f"The line `{line}` has a quotation mark that is not closed.") from None
    return BatchScript(_options_in(words))


def _options_in(words: list[str]) -> dict[str, str]:
    options = {}
    name = ""
    for word in words:
        if word.startswith("--"):
            name, _, value = word[2:].partition("=")
        elif word.startswith("-"):
            name = _SHORT_OPTIONS.get(word[1:2], word[1:2])
            value = word[2:]
        else:
            value = word
        options[name] = value
    return options


def _count(option: str, text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise ValueError(f"--{option} is '{text}', and must be a positive whole number")
    return int(text)


def _gpus_in(request: str) -> int:
    """Count the GPUs in a request such as `2`, `a100:2` or `gpu`."""
    ends = [part.rpartition(":")[2] for part in request.split(",") if part]
    return sum(int(end) if end.isdecimal() else 1 for end in ends)
