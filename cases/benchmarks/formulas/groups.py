"""The benchmark's cases, by group."""

from cases.problems import DEVELOPMENT, HELD_OUT, ROUGH

STARTS = 5
ROUGHENED = ("tcsd", "g09", "i_beam", "hs104")

GROUPS = {
    "development": tuple(DEVELOPMENT),
    "held_out": tuple(HELD_OUT),
    "steep": tuple(f"{name}/steep" for name in DEVELOPMENT | HELD_OUT),
    "rough": tuple(f"{name}/{variant.__name__}" for name in ROUGHENED for variant in ROUGH),
}
