"""Mirror jobs in MLflow. A background thread does the writing, in order, so that training never waits for it.

That thread also imports MLflow, which takes seconds and need not be installed.
"""

import importlib.util
import math
import queue
import tempfile
import threading
import time
from collections.abc import Callable, Collection, Mapping
from functools import cached_property, partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, NamedTuple, ParamSpec, Self

from raymotion.data.corpus import Corpus
from raymotion.errors import PausedError, summary
from raymotion.limits import scaled
from raymotion.reporting.colours import method_colour
from raymotion.results.columns import with_derived
from raymotion.results.outcome import ERROR_FILE, JobResult
from raymotion.results.point import Notes, Point, merged, middle
from raymotion.storage.workspace import Workspace
from raymotion.tracking.errors import is_forbidden, is_outage, is_unauthenticated, named_experiment, refusal
from raymotion.tracking.pyfunc import save_pyfunc
from raymotion.tracking.views import COLOUR_TAG, point_description
from raymotion.training.callbacks import Callback, Progress
from raymotion.training.job import Job

if TYPE_CHECKING:
    from raymotion.tracking.client import TrackedRun
    from raymotion.tracking.tracker import Tracker

PATIENCE_SECONDS = 30.0
"""How long a command that has finished waits for a server that is down."""
SILENT_SECONDS = 5.0
"""A command that waits for its records says this often how many are left."""
MOST_REFUSED_UPLOADS = 3
"""After this many in a row, the artifact store is taken to be broken, and is not asked again."""

P = ParamSpec("P")


class Children(NamedTuple):
    """How a run's child runs are tagged and named."""

    kind: str
    separator: str
    """Stands between the parent's name and a child's number."""


TRIALS = Children(kind="trial", separator=" #")
SEEDS = Children(kind="seed", separator=", seed ")


def queued(
    method: Callable[Concatenate["MlflowCallback", P], None],
) -> Callable[Concatenate["MlflowCallback", P], None]:
    @wraps(method)
    def call(self: "MlflowCallback", /, *args: P.args, **kwargs: P.kwargs) -> None:
        if self.thread.is_alive():
            self.writes.put(partial(method, self, *args, **kwargs))

    return call


def prefixed(prefix: str, values: Mapping[str, float]) -> dict[str, float]:
    return {f"{prefix}/{name}" if prefix else name: value for name, value in values.items()}


def _log_losses(run: "TrackedRun", result: JobResult) -> None:
    for stage, curve in result.curves.items():
        run.log_series((epoch, prefixed(stage, losses)) for epoch, losses in enumerate(curve, 1))


class MlflowCallback(Callback):
    """One run, used as a context manager, with a child run for each job. Where a method takes a job's `number`, None
    means the run itself. Everything can be logged again, and adds only what is missing.
    """

    def __init__(
        self,
        workspace: Workspace,
        corpus: Corpus,
        log: Callable[[str], None],
        key: str,
        name: str,
        tags: Mapping[str, Any],
        children: Children | None = None,
        notes: Notes = (),
    ) -> None:
        """Without `children`, a job is logged to the run itself. The `notes` are said of every job."""
        self._notes = notes
        self._workspace = workspace
        self._dataset = corpus.title
        self._give_up_at = math.inf
        self._log = log
        self._key = key
        self._name = name
        self._children = children
        data = {"data": corpus.title, "data_fingerprint": corpus.fingerprint, "synthetic": corpus.synthetic}
        if corpus.leak:
            data["leak"] = corpus.leak
        self._tags = {"split": "validation", "protocol": "dlow", **data, **tags}
        if notes:
            self._tags["variant"] = ", ".join(notes)
        if "method" in tags:
            self._tags[COLOUR_TAG] = method_colour(tags["method"])
        self._runs: dict[int | None, TrackedRun] = {}
        self._points: dict[tuple[int, float | None], TrackedRun] = {}
        self._refused_uploads = 0
        self.is_finished = True
        """Set it to False for work that was paused, and the run ends as KILLED."""
        self.writes: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self.thread = threading.Thread(target=self._write_all, daemon=True)

    def __enter__(self) -> Self:
        self.thread.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._end_all(error)
        self._give_up_at = time.monotonic() + (0 if error else scaled(PATIENCE_SECONDS))
        self._wait()
        self.writes.put(None)
        self.thread.join()

    def catch_up(self) -> None:
        """Wait until all is written, but not for long if the server is down."""
        self._give_up_at = time.monotonic() + scaled(PATIENCE_SECONDS)
        self._wait()
        self._give_up_at = math.inf

    @property
    def pages(self) -> dict[int | None, str]:
        """The addresses of the runs that exist so far, relative to MLflow's."""
        return {number: run.page for number, run in self._runs.copy().items()}

    @queued
    def start(self, params: Mapping[str, Any]) -> None:
        self._run(None).start(params, self._tags)

    @queued
    def link_fronts(self) -> None:
        self._run(None).link_fronts(is_mixed=named_experiment() is not None)

    @queued
    def on_job_start(self, job: Job) -> None:
        self._start(job)

    @queued
    def on_epoch_end(self, job: Job, progress: Progress) -> None:
        values = prefixed(progress.stage, progress.losses) | prefixed("rung", progress.validation)
        self._run(job.number).log_series([(progress.epoch, values)])

    @queued
    def on_job_end(self, job: Job, result: JobResult) -> None:
        run = self._run(job.number)
        status = {"failed": "FAILED", "paused": "KILLED"}.get(result.state, "FINISHED")
        if (run.status, run.tags.get("state", result.state)) == (status, result.state):
            return
        if "kind" not in run.tags:
            self._start(job)
        _log_losses(run, result)
        if result.state == "complete":
            # Only final validation scores take the plain names, so that MLflow's charts never mix in others.
            points = list(map(with_derived, result.described()))
            scores = prefixed("test" if job.scored_on == "test" else "", middle(points).metrics)
            run.log_series([(0, scores | {"seconds": result.seconds})])
            prefix = "test_range" if job.scored_on == "test" else "range"
            for point in points:
                if point.diversity is not None:
                    run.log_series([(round(100 * point.diversity), prefixed(prefix, point.metrics))])
        if result.error and job.folder.has(ERROR_FILE):
            self._upload(partial(run.attach_text, job.folder.read(ERROR_FILE).decode(errors="replace"), ERROR_FILE))
        tags = {"state": result.state} | ({"error": str(result.error)} if result.error else {})
        tags |= {f"classifier.{name}": identity for name, identity in result.classifiers.items()}
        if result.code:
            tags["code"] = result.code
        if result.state in ("complete", "pruned"):
            tags["variant"] = self._variant(job.notes(result))
        run.end(status, tags | {f"execution.{stage}": how for stage, how in result.execution.items()})

    @queued
    def log(self, step: int, values: Mapping[str, float]) -> None:
        self._run(None).log_series([(step, values)])

    @queued
    def tag(self, number: int | None, tags: Mapping[str, Any]) -> None:
        self._run(number).tag(tags)

    @queued
    def log_point(self, job: Job, point: Point, tags: Mapping[str, Any]) -> None:
        """Add a child of the job's run, so that MLflow's charts can show each diversity setting."""
        key = f"{self._key}-{job.number}-{point.diversity:g}"
        run = self._tracker.run(key, f"{self._name} {point.label}", self._run(job.number))
        self._points[job.number, point.diversity] = run
        if run.status != "FINISHED":
            own_tags = {"kind": "point", "feasible": point.feasible, "variant": point.variant}
            run.start(job.params | {"diversity": point.diversity}, {**self._tags, **tags, **own_tags})
            run.log_series([(0, with_derived(point).metrics)])
            run.end("FINISHED")

    @queued
    def complete_point(self, point: Point, result: JobResult, model: Path) -> None:
        """Give a leading point's run its trial's losses, and links to its model and the report."""
        assert point.trial is not None
        trial = self._run(point.trial)
        run = self._points.get((point.trial, point.diversity), trial)
        if "report" not in run.tags:
            _log_losses(run, result)
            run.describe(point_description(model, self._run(None).page, trial.page))
            run.tag({"report": f"runs:/{self._run(None).id}/report.html"})

    @queued
    def tag_front(self, front: Collection[Point]) -> None:
        """Tag the trials on the front as `front`, and the runs whose own scores are on it as `front_point`."""
        trials = {point.trial for point in front}
        settings = {(point.trial, point.diversity) for point in front}
        for number, run in self._runs.items():
            if number is not None:
                run.tag({"front": number in trials, "front_point": (number, None) in settings})
        for setting, run in self._points.items():
            run.tag({"front_point": setting in settings})

    @queued
    def attach(self, number: int | None, path: Path, under: str | None = None) -> None:
        self._upload(partial(self._run(number).attach, path, under))

    @queued
    def log_model(self, number: int, folder: Path) -> None:
        run = self._run(number)
        if "model_uri" not in run.tags:
            with tempfile.TemporaryDirectory() as scratch:
                if self._upload(partial(run.attach, save_pyfunc(folder, Path(scratch) / "model"), "model")):
                    run.tag({"model_uri": f"runs:/{run.id}/model"})
            run.tag({"model": folder})

    @cached_property
    def _tracker(self) -> "Tracker":
        from raymotion.tracking.tracker import Tracker

        return Tracker(self._workspace, self._dataset, self._log, lambda: time.monotonic() > self._give_up_at)

    def _upload(self, attach: Callable[[], None]) -> bool:
        """Attach an artifact, and tell whether MLflow took it. A refusal costs no other record."""
        if self._refused_uploads >= MOST_REFUSED_UPLOADS:
            return False
        try:
            attach()
        except Exception as error:  # Each artifact store raises errors of its own.
            if is_outage(error):
                raise
            if not self._refused_uploads:
                self._log(f"MLflow did not take a file ({summary(error)[:300]}). The workspace has all the files.")
            self._refused_uploads += 1
            return False
        self._refused_uploads = 0
        return True

    def _run(self, number: int | None) -> "TrackedRun":
        if number is None or self._children is None:
            if None not in self._runs:
                self._runs[None] = self._tracker.run(self._key, self._name)
            return self._runs[None]
        if number not in self._runs:
            name = f"{self._name}{self._children.separator}{number}"
            self._runs[number] = self._tracker.run(f"{self._key}-{number}", name, self._run(None))
        return self._runs[number]

    def _variant(self, own: Notes) -> str:
        """Join a job's notes to those of the whole run."""
        return ", ".join(merged(*self._notes, *own))

    def _start(self, job: Job) -> None:
        tags = self._tags | {"state": "running", "variant": self._variant(job.notes())}
        if job.code:
            tags["code"] = job.code.fingerprint
        if job.code and job.code.commit:
            tags["mlflow.source.git.commit"] = job.code.commit
        if self._children:
            tags["kind"] = self._children.kind
        self._run(job.number).start(job.recipe.flat() | job.params | {"seed": job.seed}, tags)

    @queued
    def _end_all(self, error: BaseException | None) -> None:
        for number, run in self._runs.items():
            if run.status == "RUNNING" and number is not None:
                run.end("KILLED", {"state": "paused"})
        if isinstance(error, Exception) and not isinstance(error, PausedError):
            self._run(None).end("FAILED", {"error": summary(error)})
        else:
            self._run(None).end("FINISHED" if self.is_finished and not error else "KILLED")

    def _wait(self) -> None:
        is_written = threading.Event()
        self.writes.put(is_written.set)
        most = self.writes.qsize()
        log_at = time.monotonic() + SILENT_SECONDS
        while self.thread.is_alive() and not is_written.wait(0.05):
            if time.monotonic() > log_at:
                log_at = time.monotonic() + SILENT_SECONDS
                self._log(f"Writing to MLflow: {most - self.writes.qsize()}/{most} records.")

    def _write_all(self) -> None:
        if importlib.util.find_spec("mlflow") is None:
            self._log("MLflow is not installed, so it gets no records of this.")
            return
        has_warned = False
        while write := self.writes.get():
            try:
                write()
            except Exception as error:  # Whatever is wrong with the records, the training is worth more.
                is_hopeless = is_outage(error) or is_unauthenticated(error) or is_forbidden(error) or not self._runs
                if is_hopeless or not has_warned:
                    self._log(refusal(error, self._tracker.experiment))
                has_warned = True
                if is_hopeless:
                    return
