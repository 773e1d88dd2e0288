"""The variables and the starts that a parameter file declares."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hierbb.execution.programs.numerals import to_number
from hierbb.interop.nomad import syntax
from hierbb.interop.nomad.syntax import Line, Parameters
from hierbb.interop.toml import variable_of
from hierbb.mads.sampling import latin_hypercube
from hierbb.problem import Array, Space
from hierbb.problem.checks import blaming
from hierbb.results.text import MEGABYTE

#: The most variables, and the most coordinates of all starts together.
MAX_DIMENSION, MAX_COORDINATES = 10_000, 200_000
MAX_CACHE_BYTES = 64 * MEGABYTE
Table = dict[str, Any]

_TYPES = {"R": "R", "REAL": "R", "I": "I", "INT": "I", "INTEGER": "I"}
_TYPES |= {"B": "B", "BIN": "B", "BINARY": "B"}
_SHAPING = ("BB_INPUT_TYPE", "LOWER_BOUND", "UPPER_BOUND", "GRANULARITY", "PERIODIC_VARIABLE")
_CACHED = re.compile(r"^\(([^()\n]*+)\) ++(?:BB_)?EVAL_OK ++\(([^()\n]*+)\)", re.M)


def variables_and_starts(
    parameters: Parameters, kinds: Sequence[str], seed: int
) -> tuple[Table, list[list[Any]]]:
    """`kinds` has the type of each output. Variables are named by NOMAD's indices, from x0."""
    n = _dimension(parameters)
    tables, starts = _tables(parameters, n), _starts(parameters, n)
    sample = _sample_size(parameters, n, wanted=not starts)
    if not (starts or sample):
        starts = _cached_start(parameters, n, kinds)
    fixed = _fixed(parameters, n, starts)
    with blaming(_lines(parameters, *_SHAPING)):
        space = _space(tables)
    with blaming(_lines(parameters, "FIXED_VARIABLE")):
        for k in np.flatnonzero(~np.isnan(fixed)).tolist():
            value = space.variables[k].from_user(fixed[k], f"x{k}")
            if not space.lower[k] <= value <= space.upper[k]:
                raise ValueError(f"x{k} = {value!r} is outside its bounds")
            tables[k] = {"low": value, "high": value}
    space, points = _space(tables), []
    for line, start in starts:
        with line.blamed():
            if np.isnan(start := np.where(np.isnan(start), fixed, start)).any():
                raise ValueError(
                    f"the start has no value for x{np.isnan(start).argmax()}. A whole point "
                    "stands in parentheses, as a first whole number is read as an index"
                )
            if (clash := ~np.isnan(fixed) & (start != fixed)).any():
                raise ValueError(f"x{clash.argmax()} differs from its FIXED_VARIABLE")
            points.append(space.from_user(start))
    if sample or not points:
        space.require_bounds("a file without X0" if not points else "LH_EVAL")
        shares = latin_hypercube(np.random.default_rng(seed), sample, int(space.free.sum()))
        points = [space.at(row) for row in shares] or space.starts(None)
    listed = [list(space.listed(space.to_user(space.expand(x)))) for x in points]
    return {f"x{k}": table for k, table in enumerate(tables)}, listed


def _space(tables: Sequence[Table]) -> Space:
    return Space.of({f"x{k}": variable_of(f"x{k}", table) for k, table in enumerate(tables)})


def _lines(parameters: Parameters, *names: str) -> str:
    """For a fault that lies between several lines."""
    numbers = sorted(line.number for name in names for line in parameters.every(name))
    return f"line{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:10]))}"


def _dimension(parameters: Parameters) -> int:
    with parameters.at("DIMENSION") as line:
        if line is None:
            raise ValueError("DIMENSION is missing")
        if not 1 <= (n := syntax.count(line.single())) <= MAX_DIMENSION:
            raise ValueError(f"expected 1 to {MAX_DIMENSION:,} variables, not {n}")
    return int(n)


def _tables(parameters: Parameters, n: int) -> list[Table]:
    vectors = (
        _vector(parameters, name, n) for name in ("LOWER_BOUND", "UPPER_BOUND", "GRANULARITY")
    )
    rows = zip(_types(parameters, n), *(vector.tolist() for vector in vectors), strict=True)
    tables = [_table(*row) for row in rows]
    for line in parameters.every("PERIODIC_VARIABLE"):
        with line.blamed():
            for table in (t for token in line.tokens for t in tables[syntax.indices(token, n)]):
                if not {"low", "high"} <= table.keys():
                    raise ValueError("a periodic variable needs both bounds")
                table["period"] = table["high"] - table["low"]
    return tables


def _table(kind: str, low: float, high: float, step: float) -> Table:
    if kind == "B":
        low, high = float(np.fmax(low, 0)), float(np.fmin(high, 1))
    table: Table = {"low": low} if low > -math.inf else {}
    table |= {"high": high} if high < math.inf else {}
    if kind != "R" and not step > 1:
        return {"type": "integer", **table}
    if kind != "R" and step % 1:
        raise ValueError(f"GRANULARITY: an integer variable cannot have the step {step:g}")
    return table if math.isnan(step) or step == 0 else table | {"step": step}


def _types(parameters: Parameters, n: int) -> list[str]:
    kinds = np.full(n, "R")
    for line in parameters.every("BB_INPUT_TYPE"):
        with line.blamed():
            tokens = line.tokens
            listed = len(tokens) == n and all(token in _TYPES for token in tokens)
            places, words = syntax.spread(["(", *tokens, ")"] if listed else tokens, n)
            if odd := [word for word in words if word not in _TYPES]:
                hint = ". For categorical variables, write a problem file" * (odd[0][0] == "C")
                raise ValueError(f"expected R, I or B, not {odd[0][:50]!r}{hint}")
            kinds[places] = [_TYPES[word] for word in words]
    return list(map(str, kinds))


def _vector(parameters: Parameters, name: str, n: int) -> Array:
    vector = np.full(n, np.nan)
    for line in parameters.every(name):
        with line.blamed():
            _set(vector, line, parameters)
    return vector


def _set(vector: Array, line: Line, parameters: Parameters) -> None:
    if not syntax.names_file(line.tokens, line, parameters.folder):
        syntax.assign(vector, line.tokens)
    elif len(points := syntax.points_in(line.file(parameters.folder), len(vector))) == 1:
        vector[:] = points[0]
    else:
        raise ValueError(f"expected one vector in the file, not {len(points)}")


def _fixed(parameters: Parameters, n: int, starts: Sequence[tuple[Line, Array]]) -> Array:
    fixed = np.full(n, np.nan)
    for line in parameters.every("FIXED_VARIABLE"):
        with line.blamed():
            if len(line.tokens) != 1 or syntax.names_file(line.tokens, line, parameters.folder):
                _set(fixed, line, parameters)
                continue
            places = syntax.indices(line.single(), n)
            if not starts or np.isnan(starts[0][1][places]).any():
                raise ValueError("without a value it needs X0, or a CACHE_FILE that exists")
            fixed[places] = starts[0][1][places]
    return fixed


def _starts(parameters: Parameters, n: int) -> list[tuple[Line, Array]]:
    """Each with its last line. A whole point without a number is a further start."""
    numbered: dict[int, tuple[Line, Array]] = {}
    further: list[tuple[Line, Array]] = []
    for line in parameters.every("X0"):
        with line.blamed():
            number, tokens = _numbered(line, n, parameters)
            skip = int(number is not None)
            if syntax.names_file(tokens, line, parameters.folder, skip):
                points = syntax.points_in(line.file(parameters.folder, skip), n)
                further += [(line, point) for point in points]
            elif number is None and 0 in numbered and tokens[:1] in (["("], ["*"]):
                further.append((line, np.full(n, np.nan)))
                syntax.assign(further[-1][1], tokens)
            else:
                _, point = numbered.get(number or 0, (line, np.full(n, np.nan)))
                syntax.assign(point, tokens)
                numbered[number or 0] = line, point
            _check_size(len(numbered) + len(further), n)
    return [numbered[number] for number in sorted(numbered)] + further


def _numbered(line: Line, n: int, parameters: Parameters) -> tuple[int | None, list[str]]:
    """The number of the start that the line names, if it does, and the rest."""
    tokens = line.tokens
    if len(tokens) < 2 or not re.fullmatch("[0-9]{1,9}", tokens[0]):
        bare = len(tokens) == n and all(to_number(token) is not None for token in tokens)
        return None, ["(", *tokens, ")"] if bare else tokens
    if len(tokens) == n > 3 and tokens[1] != "(":
        return None, ["(", *tokens, ")"]
    named = len(tokens) > 2 or syntax.names_file(tokens[1:], line, parameters.folder, 1)
    return (int(tokens[0]), tokens[1:]) if named else (None, tokens)


def _check_size(starts: float, n: int) -> None:
    if starts * n > MAX_COORDINATES:
        raise ValueError(f"the starts are over the limit of {MAX_COORDINATES:,} coordinates")


def _sample_size(parameters: Parameters, n: int, *, wanted: bool) -> int:
    """LH_EVAL evaluates a Latin hypercube and no more. LH_SEARCH opens with one if need be."""
    for name in ("LH_EVAL", *["LH_SEARCH"] * wanted):
        with parameters.at(name) as line:
            if line and (size := syntax.count([*line.tokens, ""][0])):
                _check_size(size, n)
                return int(size)
    return 0


def _cached_start(parameters: Parameters, n: int, kinds: Sequence[str]) -> list[tuple[Line, Array]]:
    """The point of least violation, and then of least objective."""
    with parameters.at("CACHE_FILE") as line:
        if line is None or not (path := line.file(parameters.folder)).exists():
            parameters.used.discard("CACHE_FILE")
            return []
        ranked = []
        for point, outputs in _CACHED.findall(syntax.text_of(path, MAX_CACHE_BYTES)):
            if (len(point.split()), len(outputs.split())) != (n, len(kinds)):
                raise ValueError(f"{path.name} holds points of another problem")
            pairs = list(zip(kinds, map(to_number, outputs.split()), strict=True))
            rows = [(abs(v or 0) if k == "EQPB" else v or 0) for k, v in pairs if k.endswith("B")]
            h = math.hypot(*(row for row in rows if row > 0))
            ranked.append((h, [v or 0 for kind, v in pairs if kind == "OBJ"], point))
        if not ranked:
            raise ValueError(f"{path.name} holds no point to start from")
        return [(line, np.array([syntax.real(word) for word in min(ranked)[2].split()]))]
