"""A parameter file as the tables of the equivalent problem file."""

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs

from hierbb.interop.nomad import blackbox, syntax
from hierbb.interop.nomad.names import KNOWN, LIMITS, UNSUPPORTED, is_known
from hierbb.interop.nomad.syntax import Parameters
from hierbb.interop.nomad.variables import variables_and_starts
from hierbb.problem.checks import blaming, unknown

_OFF = re.compile(r"NO?|FALSE|-|0+\.?0*|\.0+")
_INPUTS = ("BB_EXE", "SURROGATE_EXE", "X0", "CACHE_FILE", "LOWER_BOUND", "UPPER_BOUND")


@attrs.frozen
class Translation:
    """What was understood of a parameter file."""

    document: dict[str, Any]
    #: The names of the parameters that have no effect.
    ignored: tuple[str, ...]
    history: Path | None
    solution: Path | None


def translate(path: Path, seed: int | None = None) -> Translation:
    """A `seed` takes the place of the file's, also in the names of the files that are written."""
    with blaming(str(path)):
        parameters = Parameters(path)
        _check_names(parameters)
        own = _seed(parameters)
        seed = own if seed is None else seed
        kinds = _counted(parameters, blackbox.output_kinds(parameters))
        variables, starts = variables_and_starts(parameters, kinds, seed)
        chain, limits = _chain(parameters, kinds)
        journal = f"{path.stem}{f'.{seed}' * bool(seed)}.jsonl"  # another seed is another run
        document = _settings(parameters, limits, several="pareto" in chain)
        document |= {"seed": seed, "journal": journal, "x0": starts if starts[1:] else starts[0]}
        document |= {"variables": variables, **chain}
        files = [_output(parameters, name, seed) for name in ("HISTORY_FILE", "SOLUTION_FILE")]
    parameters.used.add("SOLUTION_FILE_FINAL")  # the file ends up the same
    ignored = (lines[0].name for n, lines in parameters.lines.items() if n not in parameters.used)
    return Translation(document, tuple(ignored), *files)


def _check_names(parameters: Parameters) -> None:
    strict = parameters.flag("REJECT_UNKNOWN_PARAMETERS", True)
    for name, lines in parameters.lines.items():
        for line in lines:
            with line.blamed():
                if name in UNSUPPORTED and not all(map(_OFF.fullmatch, line.tokens)):
                    raise ValueError(f"it is not supported, and asks for {UNSUPPORTED[name]}")
                if strict and not is_known(name):
                    hint = unknown("parameter", name[:50], sorted(map(str.lower, KNOWN)))
                    near = hint.partition("did you mean")[2].upper()
                    raise ValueError(f"unknown parameter{f': did you mean{near}' * bool(near)}")


def _seed(parameters: Parameters) -> int:
    """For -1, and NOMAD 3's DIFF, NOMAD takes the id of its process."""
    with parameters.at("SEED") as line:
        word = line.single() if line else "0"
        seed = math.inf if word == "DIFF" else syntax.count("0" if word == "NONE" else word)
    return os.getpid() if seed == math.inf else int(seed)


def _counted(parameters: Parameters, kinds: Sequence[str]) -> list[str]:
    """There is one budget. Where a limit on all evaluations sets it, all of them count."""
    every = (
        parameters.count(name) or math.inf for name in ("MAX_EVAL", "LH_EVAL", "MAX_BLOCK_EVAL")
    )
    if min(every) < parameters.count("MAX_BB_EVAL"):
        return _without_flag(kinds)
    return list(kinds)


def _without_flag(kinds: Sequence[str]) -> list[str]:
    return ["-" if kind == "CNT_EVAL" else kind for kind in kinds]


def _chain(parameters: Parameters, kinds: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """The stages, and the names of the parameters that limit their evaluations."""
    alone = parameters.flag("EVAL_SURROGATE_OPTIMIZATION")
    chain: dict[str, Any] = {}
    if kinds.count("OBJ") > 1:
        chain["pareto"] = [f"f{k + 1}" for k in range(1, kinds.count("OBJ"))]
    chain["stages"] = [blackbox.stage(parameters, "SURROGATE_EXE" if alone else "BB_EXE", kinds)]
    if "SURROGATE_EXE" in parameters.lines and not alone and "pareto" not in chain:
        cheaper = parameters.count("EVAL_SURROGATE_COST") or math.inf
        columns = _without_flag(kinds)
        chain["surrogate"] = [
            blackbox.stage(parameters, "SURROGATE_EXE", columns) | {"cost": 1 / cheaper}
        ]
    return chain, [*LIMITS, *["MAX_SURROGATE_EVAL_OPTIMIZATION"] * alone]


def _settings(parameters: Parameters, limits: Sequence[str], *, several: bool) -> dict[str, Any]:
    counts = {name: parameters.count(name) for name in limits}
    counts["LH_EVAL"] = counts["LH_EVAL"] or math.inf  # 0 turns it off
    if (blocks := parameters.count("MAX_BLOCK_EVAL")) < math.inf:
        size = parameters.count("BB_MAX_BLOCK_SIZE")
        counts["blocks"] = blocks * (size if size < math.inf else 1)
    settings = {
        "budget": min(counts.values()),
        "time_limit": parameters.count("MAX_TIME") or math.inf,
        "workers": parameters.count("NB_THREADS_PARALLEL_EVAL") or 1,
    }
    settings = {key: value for key, value in settings.items() if value < math.inf}
    with parameters.at("F_TARGET") as line:
        if line and (several or len(words := [w for w in line.tokens if w not in "()"]) != 1):
            raise ValueError("only one objective can have a target")
        if line and not math.isnan(target := syntax.real(words[0])):
            settings["target"] = target
    if parameters.flag("STOP_IF_FEASIBLE"):
        with parameters.at("STOP_IF_FEASIBLE"):
            if several:
                raise ValueError("it is not supported with several objectives")
        settings["target"] = math.inf
    return settings


def _output(parameters: Parameters, name: str, seed: int) -> Path | None:
    """As in NOMAD, an absolute name gets no seed, and nor does one whose stem ends in it."""
    seeded = parameters.flag("ADD_SEED_TO_FILE_NAMES", True)
    with parameters.at(name) as line:
        if line is None:
            return None
        path, absolute = line.file(parameters.folder), os.path.isabs(line.words[0])
        if not os.path.isdir(path.parent) or os.path.isdir(path):
            raise ValueError(f"expected a file in a folder that exists, not {str(path)[:300]}")
        if seeded and not absolute and not path.stem.endswith(str(seed)):
            path = path.with_name(f"{path.stem}.{seed}{path.suffix}")
        for source in (source for key in _INPUTS for source in parameters.lines.get(key, ())):
            text = " ".join(source.words)
            named = (parameters.folder / word.removeprefix("$") for word in (text, *text.split()))
            if os.path.abspath(path) in map(os.path.abspath, named):
                raise ValueError(f"it would overwrite the file that line {source.number} names")
    return path
