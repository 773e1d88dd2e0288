"""The test problems that the studies share."""

from cases.problems.case import Case
from cases.problems.catalogue import DEVELOPMENT, HELD_OUT, find
from cases.problems.variants import (
    ROUGH,
    crashing,
    failing_region,
    kinked,
    noisy,
    pass_fail,
    steep,
)

__all__ = [
    "DEVELOPMENT",
    "HELD_OUT",
    "ROUGH",
    "Case",
    "crashing",
    "failing_region",
    "find",
    "kinked",
    "noisy",
    "pass_fail",
    "steep",
]
