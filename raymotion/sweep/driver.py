"""Run, resume or extend a sweep."""

import math
import time
from contextlib import suppress
from functools import partial

from raymotion.cluster.resources import Compute
from raymotion.data.corpus import Corpus
from raymotion.data.sharing import keep_corpus
from raymotion.errors import InUseError, RunError, StorageError
from raymotion.methods.registry import outside_module
from raymotion.nn.threads import torch_threads
from raymotion.sweep.confirm_records import record_confirmed
from raymotion.sweep.confirmed import confirmed_points
from raymotion.sweep.ledger import ALIKE_FAILURES, Ledger
from raymotion.sweep.plan import Plan, sweeps_of
from raymotion.sweep.presentation import present_sweep
from raymotion.sweep.pruner import Pruner
from raymotion.sweep.records import SweepRecords
from raymotion.sweep.result import SweepResult
from raymotion.sweep.stored import stored_result
from raymotion.sweep.study import Journal
from raymotion.tracking.recorder import recording
from raymotion.training.process import configure_process
from raymotion.training.progress import ProgressBars


def drive(plan: Plan, corpus: Corpus, compute: Compute, total: int | None, seconds: float | None) -> SweepResult:
    """Go on until the sweep has `total` finished trials, or `seconds` have passed. Then write its reports."""
    deadline = time.time() + (math.inf if seconds is None else seconds)
    reference, work = plan.reference_point(corpus), plan.folder
    with (
        work.exclusive(),
        ProgressBars() as display,
        recording(plan.workspace, corpus.label, display.say) as recorder,
    ):
        keep_corpus(corpus, plan.workspace)
        sweep_id = sweeps_of(plan.workspace).claim(work, plan.identity, plan.details(reference))
        journal = Journal(plan)
        work.sync("trials", "confirmed")
        done = journal.trials()
        resumed = f", from {len(done)} finished trials" if done else ""
        display.say(f"Sweep {work.name}: {plan.method} on {corpus.label}, {plan.budget} budget{resumed}.")
        records = SweepRecords(recorder, plan, sweep_id, corpus, reference)
        with records.ending():
            records.catch_up(done, journal.unfinished())
            try:
                if total is None or len(done) < total:
                    _search(journal, records, display, corpus, compute, total, deadline)
            except StorageError:
                raise  # Reports would meet the same full disk or absent bucket.
            except BaseException:
                _report(journal, records, corpus, reference)
                raise
            return _report(journal, records, corpus, reference)


def rebuild(plan: Plan, corpus: Corpus) -> SweepResult:
    """Write the reports and records again. A sweep that another driver is running keeps its own MLflow records."""
    result, work = stored_result(plan, corpus), plan.folder
    files, manifest = present_sweep(result, corpus), work.manifest() or {}
    with suppress(InUseError), work.exclusive(), ProgressBars() as display:
        sweeps_of(plan.workspace).claim(work, plan.identity)
        journal = Journal(plan)
        with recording(plan.workspace, corpus.label, display.say) as recorder:
            records = SweepRecords(recorder, plan, manifest["id"], corpus, result.reference)
            with records.ending():
                records.catch_up(journal.trials(), journal.unfinished())
                records.attach(result, files)
            record_confirmed(recorder, manifest["id"], confirmed_points(result), corpus)
    return result


def _search(
    journal: Journal,
    records: SweepRecords,
    display: ProgressBars,
    corpus: Corpus,
    compute: Compute,
    total: int | None,
    deadline: float,
) -> None:
    from raymotion.cluster.mailbox import beside_driver
    from raymotion.cluster.session import ray_session
    from raymotion.sweep.trial import TrialMonitor
    from raymotion.training.pool import run_pool

    plan, stopping = journal.plan, journal.plan.space.stopping
    configure_process()
    # The sampler gets one thread, because the trials hold every core.
    with ray_session(compute, plan.workspace, outside_module(plan.method)) as session, torch_threads(1):
        referee = beside_driver(Pruner, stopping.keep, stopping.min_peers, list(journal.rung_history()))
        ledger = Ledger(journal, records, display, total, compute.workers * compute.cpus_per_worker)
        monitor = partial(TrialMonitor, plan=plan, referee=referee)
        run_pool(ledger, [corpus], "train", session, display, deadline, monitor)
    if ledger.common_error:
        raise RunError(
            f"The first {ALIKE_FAILURES} trials all failed alike, so the sweep stopped: {ledger.common_error}"
        )


def _report(journal: Journal, records: SweepRecords, corpus: Corpus, reference: dict[str, float]) -> SweepResult:
    journal.plan.folder.sync("trials")
    result = SweepResult.of(journal, corpus, reference)
    records.attach(result, present_sweep(result, corpus))
    return result
