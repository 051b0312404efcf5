"""Prediction methods, and the interface that a new one implements."""

from raymotion.data.corpus import MotionSpec
from raymotion.data.neighbours import NeighbourRule
from raymotion.data.paper import Paper
from raymotion.methods.base import Batch, Method, Stage
from raymotion.methods.recipe import Budget, Recipe, Schedule
from raymotion.settings import Settings

__all__ = [
    "Batch",
    "Budget",
    "Method",
    "MotionSpec",
    "NeighbourRule",
    "Paper",
    "Recipe",
    "Schedule",
    "Settings",
    "Stage",
]
