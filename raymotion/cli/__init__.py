"""The command line: argument parsing and printing only. Commands import what they need when they run."""

import atexit
import gc
import io
import sys
from collections.abc import Callable, Sequence

import typer

from raymotion.cli import cluster, data, inventory, jobs, predict, scaling, sweeps, tools
from raymotion.errors import InputError, PausedError, RunError, is_exhaustion, is_full_disk, summary, user_frame
from raymotion.version import __version__

OBJECTS_BETWEEN_COLLECTIONS = 50_000

app = typer.Typer(
    help="Find the diversity-accuracy Pareto front of human motion prediction methods.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
_COMMANDS: list[Callable[..., None]] = [
    *(sweeps.sweep, sweeps.confirm, sweeps.compare, sweeps.report, sweeps.paper),
    *(jobs.train, jobs.evaluate, predict.predict, predict.export),
    *(scaling.bench, scaling.scale, tools.recipe, tools.doctor, tools.ui),
]
for command in _COMMANDS:
    app.command()(command)
app.command("list")(inventory.list_)
app.command()(inventory.status)
app.command()(inventory.remove)
app.add_typer(cluster.app, name="cluster")
app.add_typer(data.app, name="data")


@app.callback(invoke_without_command=True)
def _version(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        print(__version__)
        raise typer.Exit


def _collect_less_garbage() -> None:
    """Save the seconds that Python would spend on searching torch's and Ray's modules, on import and at exit."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit 2 for a user's mistake, 1 for work that could not be finished, and 128 plus its number for a signal."""
    # Tables hold signs such as ±, and users' names, which a locale may lack.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8" if sys.stdout.encoding == "ascii" else None, errors="replace")
    _collect_less_garbage()
    try:
        app(arguments, prog_name="raymotion")
    except PausedError as paused:
        print(paused, file=sys.stderr)
        sys.exit(paused.exit_status)
    except Exception as error:
        if is_exhaustion(error) and not isinstance(error, InputError | RunError):
            resource = "disk" if is_full_disk(error) else "memory"
            error = RunError(f"The {resource} is full ({summary(error)[:200]}).")
        is_ours = isinstance(error, InputError | RunError) or (isinstance(error, OSError) and not user_frame(error))
        if not is_ours:
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError | PermissionError | NotADirectoryError | FileExistsError) else 1)
