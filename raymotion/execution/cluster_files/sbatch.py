"""Read and check a Slurm batch script."""

import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass

from raymotion.errors import InputError
from raymotion.execution.cluster_files.findings import Finding, mistake, risk

_DIRECTIVE = "#SBATCH"
_SHORT_OPTIONS = {"N": "nodes", "n": "ntasks", "c": "cpus-per-task", "G": "gpus", "t": "time"}


@dataclass(frozen=True)
class BatchScript:
    options: dict[str, str]
    """By their long names."""
    ignored: list[str]
    """The directives below the first command, which Slurm takes for comments."""
    commands: str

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
    words: list[str] = []
    ignored = []
    commands: list[str] = []
    for line in map(str.strip, text.splitlines()):
        if line.startswith(_DIRECTIVE) and commands:
            ignored.append(line)
        elif line.startswith(_DIRECTIVE):
            try:
                words += shlex.split(line.removeprefix(_DIRECTIVE), comments=True)
            except ValueError:
                raise InputError(f"The line `{line}` has a quotation mark that is not closed.") from None
        elif line and not line.startswith("#"):
            commands.append(line)
    return BatchScript(_options_in(words), ignored, "\n".join(commands))


def sbatch_findings(script: BatchScript, content: bytes) -> Iterator[Finding]:
    if not content.startswith(b"#!") or b"\r" in content:
        yield mistake("sbatch needs `#!/usr/bin/env bash` as the first line, in plain UTF-8 with Unix line ends.")
    for line in script.ignored:
        yield mistake(f"Slurm ignores `{line}`, because it comes after a command. Move it up.")
    options = script.options
    fewest, most = script.nodes
    if options.get("ntasks-per-node", "1") != "1" or options.get("ntasks", str(fewest)) != str(fewest):
        yield mistake("Ray needs one task on each node. Give --ntasks-per-node=1, and the CPUs by --cpus-per-task.")
    if most > 1 and not re.search("cluster node|ray (start|symmetric-run)", script.commands):
        yield mistake(f"It asks for {most} nodes, and starts Ray on none. Start from clusters/slurm.sbatch.")
    elif most > 1 and not re.search("RAY_AUTH_TOKEN|get-auth-token", script.commands):
        yield mistake("Ray's nodes do not start without a token. Export RAY_AUTH_TOKEN, as clusters/slurm.sbatch does.")
    if re.search("ray (stop|symmetric-run)", script.commands):
        yield risk("`ray stop`, which `ray symmetric-run` calls too, ends your other jobs' Ray on the same node.")
    if "no-requeue" in options or "signal" not in options:
        yield risk("It will not go on after its time limit. That needs --requeue and --signal=B:USR1@120.")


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
