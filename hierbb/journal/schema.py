"""What a journal's lines hold: the problem's declaration, and one entry per stage.

All of it is strict JSON. A value that JSON lacks is an object with one key that starts with `$`.
"""

import base64
import enum
import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

import attrs
import numpy as np

from hierbb.evaluation import Key
from hierbb.evaluation.trial import key_for
from hierbb.execution.outputs import ABSENT, Receipt, usable
from hierbb.problem import Array, BaseStage, Linear, Output, Problem
from hierbb.problem.checks import amount
from hierbb.problem.problem import TRUTH
from hierbb.problem.variables import KINDS

#: A larger array is not kept. It belongs in the point's folder.
MOST_ARRAY_BYTES = 64 * 2**20
#: Deeper nesting is not kept, so that whatever was written can be read back.
MOST_DEPTH = 100
#: Booleans, numbers, dates and text: the kinds whose bytes hold no pointers.
_PLAIN_KINDS = "biufcmMSU"


Declaration = dict[str, Any]


class Kind(enum.StrEnum):
    """What an entry records."""

    RESULT = "result"
    #: A task that was given out through `Run.ask`, with no result yet.
    ASKED = "asked"
    #: A result from elsewhere, which was not paid for.
    KNOWN = "known"


@attrs.frozen(eq=False)
class Entry:
    """One line of a journal: a receipt, with its point and its place in the run."""

    kind: Kind
    #: The free variables.
    x: Array
    step: str
    receipt: Receipt
    #: Whether this stage opens an item of the history.
    first: bool = False
    #: How often the scheduler had been asked for a task. Replay asks as often.
    asks: int = 0
    #: Whether a fresh solver made this entry, which had been given all earlier ones.
    epoch: bool = False
    #: The name of the stage's fidelity. On disk, the stage's label gives it.
    fidelity: str = TRUTH
    #: Whether the points that failed before this entry, which opens an epoch, may run again.
    retry: bool = False

    @property
    def key(self) -> tuple[str, Key]:
        """The fidelity and the point."""
        return self.fidelity, key_for(self.x, self.step)


def declaration_of(problem: Problem) -> Declaration:
    space = problem.space
    variables = [
        {"name": str(label), "kind": type(variable).__name__.lower(), **variable.identity()}
        for label, variable in zip(space.labels, space.variables, strict=True)
    ]
    stages = [
        {
            "name": str(stage.name),
            "identity": stage.identity(),
            "cost": stage.cost if stage.declared_cost is None else stage.declared_cost,
            "needs": list(map(str, stage.needs)),
            "outputs": [_fields(output) | {"name": str(output.name)} for output in outputs],
            **({"scripts": scripts} if (scripts := stage.scripts()) else {}),
        }
        for stage, outputs in zip(problem.stages, problem.produces, strict=True)
    ]
    whole = {"named": space.names is not None, "variables": variables, "stages": stages}
    if len(polytope := space.domain.polytope):
        matrix = np.zeros((len(polytope), len(space.free)))
        matrix[:, space.free] = polytope.matrix
        parts = matrix.tolist(), polytope.limits.tolist(), polytope.equal.tolist()
        whole["linear"] = [list(row) for row in zip(*parts, strict=True)]
    as_read: Declaration = json.loads(json.dumps(encode(whole)))
    if problem.surrogate is not None:
        as_read["surrogate"] = {"stages": declaration_of(problem.surrogate)["stages"]}
    return as_read


def _fields(output: Output) -> dict[str, Any]:
    """Defaults are left out, so that a field added later changes no declaration."""
    return attrs.asdict(output, filter=lambda f, value: f.name != "stage" and value != f.default)


def differences(stored: Declaration, new: Declaration) -> Iterator[str]:
    """Why stored values say nothing about the new problem. Costs and limits may change freely."""
    if ("surrogate" in stored) != ("surrogate" in new):
        yield f"it was run {'with' if 'surrogate' in stored else 'without'} a surrogate"
    elif "surrogate" in new:
        chains = [{"variables": [], "stages": d["surrogate"]["stages"]} for d in (stored, new)]
        yield from (f"in the surrogate, {difference}" for difference in differences(*chains))
    if stored.get("linear") != new.get("linear"):
        yield "its linear constraints are different"
    for part, noun in (("variables", "variable"), ("stages", "stage")):
        old_names, names = ([item["name"] for item in d[part]] for d in (stored, new))
        if old_names != names:
            yield f"its {part} are {', '.join(old_names)}, not {', '.join(names)}"
            continue
        for old, item in zip(stored[part], new[part], strict=True):
            before, now = _fingerprint(old), _fingerprint(item)
            for key in before | now:
                if (was := before.get(key)) != now.get(key):
                    yield f"{noun} {item['name']!r} had {key} {was!r}, not {now.get(key)!r}"


def edited_scripts(stored: Declaration, new: Declaration) -> Iterator[str]:
    chains = [[*d["stages"], *d.get("surrogate", {}).get("stages", [])] for d in (stored, new)]
    for old, stage in zip(*chains, strict=True):
        for name, digest in stage.get("scripts", {}).items():
            if old.get("scripts", {}).get(name, digest) != digest:
                yield f"{name} of stage {stage['name']!r}"


def _fingerprint(item: Mapping[str, Any]) -> dict[str, Any]:
    if "outputs" not in item:
        return dict(item)
    return {**item["identity"], "outputs": sorted(output["name"] for output in item["outputs"])}


@attrs.frozen(eq=False, slots=False, kw_only=True)
class StoredStage(BaseStage):
    """A stage of which only the declaration is left. It cannot be run."""

    returns_mapping = True

    stored: Mapping[str, Any]

    def declare(self, index: int) -> list[Output]:
        return [_output(index, decode(fields)) for fields in self.stored["outputs"]]

    def default_name(self) -> str:
        raise ValueError("a stage has no name")

    def scripts(self) -> dict[str, str]:
        return dict(self.stored.get("scripts", {}))

    def identity(self) -> dict[str, Any]:
        return dict(decode(self.stored["identity"]))


def _output(stage: int, fields: Mapping[str, Any]) -> Output:
    output = Output(stage=stage, **fields)
    if not isinstance(output.name, str):
        raise TypeError("an output's name must be text")
    if not output.is_objective:  # for its checks
        Output.constraint(
            output.name, stage, lower=output.lower, upper=output.upper, tol=output.tol
        )
    return output


def problem_of(declaration: Declaration) -> Problem:
    variables = {}
    for fields in decode(declaration["variables"]):
        name, kind = fields.pop("name"), fields.pop("kind")
        variables[name] = KINDS[kind](**fields)
    stages = [
        StoredStage(name=stage["name"], cost=stage["cost"], needs=stage["needs"], stored=stage)
        for stage in declaration["stages"]
    ]
    linear = [
        Linear(row, lower=limit if equal else None, upper=limit)
        for row, limit, equal in declaration.get("linear", [])
    ]
    listed = variables if declaration["named"] else list(variables.values())
    problem = Problem(listed, stages, linear=linear)
    if "surrogate" not in declaration:
        return problem
    space = {key: declaration[key] for key in ("named", "variables")}
    return problem.with_surrogate(
        problem_of(space | {"stages": declaration["surrogate"]["stages"]})
    )


class Codec:
    """Converts the entries of one problem's journal to JSON fields, and back."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._labels = {chain.fidelity: chain.labels for chain in problem.chains}
        #: By label: the stage's fidelity, its index, and its outputs by name.
        self._stages = {
            label: (chain.fidelity, index, {o.name: o for o in chain.produces[index]})
            for chain in problem.chains
            for index, label in enumerate(chain.labels)
        }
        self._bounds = list(
            zip(*(b.tolist() for b in (problem.space.lower, problem.space.upper)), strict=True)
        )
        self._shapes: dict[tuple[str, str], tuple[int, ...]] = {}

    def fields(self, entry: Entry) -> dict[str, Any]:
        receipt = entry.receipt
        fields: dict[str, Any] = {
            "kind": entry.kind,
            "x": self._problem.space.expand(entry.x).tolist(),
            "stage": self._labels[entry.fidelity][receipt.stage],
            "step": entry.step,
            "values": {name: encode(value.tolist()) for name, value in receipt.values.items()},
            "cost": receipt.cost,
            "asks": entry.asks,
        }
        flags = {"closed": receipt.closed, "first": entry.first, "epoch": entry.epoch}
        flags["retry"] = entry.retry
        fields |= {key: True for key, flag in flags.items() if flag}
        if receipt.error is not None:
            fields["error"] = receipt.error
        if receipt.handed is not ABSENT:
            with suppress(TypeError):  # then its stage runs again if need be
                fields["handed"] = encode(receipt.handed)
        return fields

    def entry(self, fields: Mapping[str, Any]) -> Entry:
        """A checksum only shows that a line is as written, so its content is checked too."""
        kind, (fidelity, stage, outputs) = Kind(fields["kind"]), self._stages[fields["stage"]]
        receipt = Receipt(
            stage=stage,
            values={k: self._value(fidelity, outputs[k], v) for k, v in fields["values"].items()},
            cost=amount(fields["cost"], "cost"),
            error=_typed(fields, "error", str) if "error" in fields else None,
            closed=fields.get("closed") is True,
            handed=decode(fields["handed"]) if "handed" in fields else ABSENT,
        )
        finished = kind is not Kind.ASKED and receipt.error is None and not receipt.closed
        if finished and len(receipt.values) < len(outputs):
            raise ValueError("an output is missing")
        return Entry(
            kind=kind,
            x=self._point(fields["x"]),
            step=_typed(fields, "step", str),
            receipt=receipt,
            first=fields.get("first") is True,
            asks=_typed(fields, "asks", int),
            epoch=fields.get("epoch") is True,
            fidelity=fidelity,
            retry=fields.get("retry") is True,
        )

    def _point(self, x: list[float]) -> Array:
        for value, (low, high) in zip(x, self._bounds, strict=True):
            if not (low <= value <= high and math.isfinite(value)):
                raise ValueError("x is outside the bounds")
        return np.array(x, float)[self._problem.space.free]

    def _value(self, fidelity: str, output: Output, data: Any) -> Array:
        name, value = output.name, np.array(decode(data), float)
        fits = value.ndim <= 1 and (value.size == 1 or not output.is_objective or output.pieces)
        if not fits or self._shapes.setdefault((fidelity, name), value.shape) != value.shape:
            raise ValueError(f"{name!r} has the wrong shape")
        if not ((type(data) is float and math.isfinite(data)) or usable(output, value)):
            raise ValueError(f"{name!r} is not finite")
        return value


def _typed(fields: Mapping[str, Any], key: str, kind: type) -> Any:
    if type(fields[key]) is not kind:
        raise TypeError(f"{key} must be of type {kind.__name__}")
    return fields[key]


def encode(value: Any, depth: int = 0) -> Any:
    """Raises TypeError for a value that would not come back the same."""
    if (depth := depth + 1) > MOST_DEPTH:
        raise TypeError(f"a value nested over {MOST_DEPTH} deep cannot be kept")
    kind = type(value)
    if value is None or kind in (bool, int, str):
        return value
    if kind is float:
        return value if math.isfinite(value) else {"$float": repr(value)}
    if kind is list:
        return [encode(item, depth) for item in value]
    if kind is tuple:
        return {"$tuple": [encode(item, depth) for item in value]}
    if kind is dict:
        if all(type(key) is str and not key.startswith("$") for key in value):
            return {key: encode(item, depth) for key, item in value.items()}
        return {"$dict": [[encode(k, depth), encode(v, depth)] for k, v in value.items()]}
    if isinstance(value, PurePath):
        return {"$path": str(value)}
    if kind is np.ndarray or isinstance(value, np.generic):
        return {"$array" if kind is np.ndarray else "$scalar": _pack(np.asarray(value))}
    raise TypeError(f"a {kind.__name__} cannot be kept")


def decode(data: Any) -> Any:
    if isinstance(data, list):
        return [decode(item) for item in data]
    if not isinstance(data, dict):
        return data
    match data:
        case {"$float": text}:
            return float(text)
        case {"$tuple": items}:
            return tuple(map(decode, items))
        case {"$dict": pairs}:
            return {decode(key): decode(item) for key, item in pairs}
        case {"$path": text}:
            return Path(text)
        case {"$array": packed}:
            return _unpack(**packed)
        case {"$scalar": packed}:
            return _unpack(**packed)[()]
    return {key: decode(item) for key, item in data.items()}


def _pack(array: np.ndarray[Any, Any]) -> dict[str, Any]:
    if array.dtype.kind not in _PLAIN_KINDS or array.nbytes > MOST_ARRAY_BYTES:
        raise TypeError(f"an array of {array.nbytes} bytes of {array.dtype} cannot be kept")
    data = base64.b64encode(array.tobytes()).decode()
    return {"dtype": array.dtype.str, "shape": list(array.shape), "data": data}


def _unpack(dtype: str, shape: list[int], data: str) -> np.ndarray[Any, Any]:
    if np.dtype(dtype).kind not in _PLAIN_KINDS:
        raise ValueError(f"an array of {dtype} is not plain data")
    return np.frombuffer(base64.b64decode(data), dtype).reshape(shape).copy()
