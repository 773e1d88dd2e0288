"""Opening the file that a command is given: a problem file, or a parameter file of NOMAD."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import attrs

from hierbb.cli.terminal import warn
from hierbb.interop import nomad, toml
from hierbb.interop.nomad import Translation
from hierbb.interop.toml import ProblemFile
from hierbb.problem.checks import blaming
from hierbb.reports.start_line import Form
from hierbb.studies.objectives import with_further


@contextmanager
def opened(path: Path, seed: int | None = None) -> Iterator[tuple[ProblemFile, Translation | None]]:
    """Work in the file's folder. The limits of further objectives are lifted."""
    translation = nomad.translate(path, seed) if nomad.is_parameter_file(path) else None
    if translation is not None and translation.ignored:
        warn(f"these parameters are ignored: {', '.join(translation.ignored)}")
    for notice in translation.notices if translation else ():
        warn(notice)
    with toml.opened(path, translation.document if translation else None) as file:
        with blaming(f"{path}: pareto"):
            problem = with_further(file.problem, file.pareto)[0] if file.pareto else file.problem
        yield attrs.evolve(file, problem=problem), translation


def declares_problem(path: Path) -> bool:
    return path.suffix.lower() == ".toml" or nomad.is_parameter_file(path)


def form_of(path: Path) -> Form:
    """How this file would give a start."""
    if nomad.is_parameter_file(path):
        return "nomad"
    return "toml" if declares_problem(path) else "any"


def journal_of(path: Path) -> Path | None:
    """Where runs of this file are stored. None of the user's code is imported."""
    if not nomad.is_parameter_file(path):
        return toml.journal_of(path)
    return path.with_name(nomad.translate(path).document["journal"])


def other_seeds(path: Path) -> list[str]:
    """The names of a parameter file's journals that hold a seed."""
    own = re.compile(rf"{re.escape(path.stem)}\.\d+\.jsonl")
    return sorted(filter(own.fullmatch, os.listdir(path.absolute().parent)))
