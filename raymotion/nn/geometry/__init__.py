"""Differentiable operations on poses: vectors, bones, headings, rotations and distances."""
