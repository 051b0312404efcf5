"""Anchors: learned queries, of which the best has to fit. Our own design after STARS and SLD, not a reproduction."""

from raymotion.methods.anchors.method import Anchors
from raymotion.methods.anchors.recipe import AnchorsRecipe

__all__ = ["Anchors", "AnchorsRecipe"]
