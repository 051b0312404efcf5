"""The files that nodes share: corpora, cached stages, checkpoints, models and journals."""

from raymotion.storage.folder import Folder, LocalFolder

__all__ = ["Folder", "LocalFolder"]
