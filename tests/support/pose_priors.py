"""The pose prior behind `nll` takes seconds to fit, and is the same in every workspace that has the same corpus."""

from raymotion.storage import LocalFolder
from raymotion.training import classifiers as judges
from raymotion.training.checkpoint import FINISHED


def copy_pose_priors(folder):
    """Fit each pose prior of this process once, keep it in `folder`, and copy it into every later stage cache."""
    load_or_train = judges.load_or_train

    def with_copy(stage, target, *rest):
        if stage.name != "pose_prior":
            return load_or_train(stage, target, *rest)
        kept = LocalFolder(folder / str(target).rpartition("/")[2])
        if kept.has(FINISHED) and not target.has(FINISHED):
            target.write(FINISHED, kept.read(FINISHED))
        result = load_or_train(stage, target, *rest)
        kept.write(FINISHED, target.read(FINISHED))
        return result

    judges.load_or_train = with_copy
