"""Give a stage its weights: from its folder if they are there, else by training it while other jobs wait."""

from contextlib import nullcontext

from raymotion.data.corpus import Corpus
from raymotion.data.windows import Windows, training_windows
from raymotion.methods import Stage
from raymotion.results.outcome import State
from raymotion.storage import Folder
from raymotion.training.callbacks import Callback, Progress
from raymotion.training.checkpoint import FINISHED, Checkpoint
from raymotion.training.distributed import ProcessGroup
from raymotion.training.job import Job
from raymotion.training.loader import WindowLoader
from raymotion.training.trainer import UNWATCHED, Trainer, Watch


def load_or_train(
    stage: Stage,
    folder: Folder,
    job: Job,
    callback: Callback,
    corpus: Corpus,
    group: ProcessGroup,
    shard: Windows,
    stop_epoch: int | None = None,
    watch: Watch = UNWATCHED,
) -> tuple[State | None, Checkpoint]:
    """Give the stage's module its weights from `folder`, where one job at a time may train them.

    The state is None if this job did not train them.
    """
    first = group.is_rank_zero
    state = None
    while not group.broadcast(first and folder.has(FINISHED)):
        # The lock is tried for a second at a time, so that no collective times out.
        with folder.try_lock(seconds=1) if first else nullcontext(False) as held:
            if group.broadcast(held and not folder.has(FINISHED)):
                if stage.distributed or first:
                    windows = shard if stage.distributed else training_windows(corpus, job.split)
                    loader = WindowLoader(corpus, job.split, windows, stage, group.device, job.recipe)
                    own_group = group if stage.distributed else ProcessGroup(group.device)
                    trainer = Trainer(stage, loader, own_group, job.seed, watch)
                    state = trainer.fit(job, folder, callback, stop_epoch)
                    if state == "stopped":
                        return state, _as_a_short_run(trainer)
                    if state != "complete":
                        return state, trainer.checkpoint(to_resume=False)
                continue
        if first:
            callback.on_step_end(job, Progress(f"waiting for {stage.name}"))
        if group.broadcast(first and stage.distributed and callback.should_pause(job)):
            return "paused", Checkpoint({}, [], job.seed)
    finished = Checkpoint.load(folder, FINISHED)
    stage.module.load_state_dict(finished.weights)
    return state, finished


def _as_a_short_run(trainer: Trainer) -> Checkpoint:
    """Give the stage's module the weights that a short run would have ended with."""
    trainer.fast_forward()
    with trainer.averaged():
        checkpoint = trainer.checkpoint(to_resume=False)
    trainer.stage.module.load_state_dict(checkpoint.weights)
    return checkpoint
