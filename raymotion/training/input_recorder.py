"""Keep, beside a job's results, a record of the files that its method read."""

from raymotion.methods.registry import module_of
from raymotion.provenance.inputs import Inputs, files_read, inputs_now, store_inputs
from raymotion.storage import Folder
from raymotion.training.callbacks import Callback, Progress
from raymotion.training.job import Job


class InputRecorder(Callback):
    """Looks for new files as training goes, because a loss or a sampler may read one too."""

    def __init__(self) -> None:
        self.inputs: Inputs = {}
        """Each file as it was when this job first saw it."""
        self.stage_folder: Folder | None = None
        """Of the cached stage that is being trained."""
        self._stored: dict[str, Inputs] = {}

    def on_epoch_end(self, job: Job, progress: Progress) -> None:
        self.record(job, self.stage_folder)

    def on_step_end(self, job: Job, progress: Progress) -> None:
        if progress.step and not progress.epoch:  # A long epoch has checkpoints within it.
            self.record(job, self.stage_folder)

    def record(self, job: Job, stage_folder: Folder | None = None) -> None:
        if ":" not in job.method:
            return
        module = module_of(job.method)
        self.inputs = inputs_now(module, files_read(module)) | self.inputs
        for folder in filter(None, (job.folder, stage_folder)):
            if self.inputs != self._stored.get(str(folder), {}):
                store_inputs(self.inputs, folder)
                self._stored[str(folder)] = dict(self.inputs)
