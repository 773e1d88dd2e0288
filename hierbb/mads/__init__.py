"""Mesh adaptive direct search. It yields trials and never calls a stage."""

from hierbb.mads.barriers import Barrier, ProgressiveBarrier
from hierbb.mads.iteration import Mads
from hierbb.mads.options import Options
from hierbb.mads.state import Core, Recipe, Solver, Steps

__all__ = [
    "Barrier",
    "Core",
    "Mads",
    "Options",
    "ProgressiveBarrier",
    "Recipe",
    "Solver",
    "Steps",
]
