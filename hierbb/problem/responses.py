"""What a simulator returned, as one flat vector of numbers and the layout that restores it."""

import dataclasses
import importlib
import math
import sys
from collections import namedtuple
from collections.abc import Hashable, Iterable, Mapping
from functools import cache
from pathlib import PurePath
from types import SimpleNamespace
from typing import Any, Self

import attrs
import numpy as np

from hierbb.problem.checks import Array, count

#: The most numbers in a response. A complex one counts twice, and 8 bytes of a constant once.
MOST_NUMBERS = 5_000_000
MOST_DEPTH = 20
#: Past this a float cannot hold every whole number, so a larger one is a constant.
_WHOLE = 2**53

#: A part of a layout, in plain data that a journal can store. `hierbb.journal` lists the kinds.
Node = tuple[Any, ...]
_PYTHON: dict[str, Any] = {"float": float, "int": int, "complex": complex}
_SEQUENCES = {"list": list, "tuple": tuple}
#: By module and name: the named tuples and data classes that stages have returned.
_classes: dict[str, type] = {}


class Fields(dict[Any, Any]):
    """Stands for a mapping or a record whose own class is not at hand. Keys are also attributes."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"the response has no entry {name!r}")
        return self[name]


@attrs.frozen(cache_hash=True)
class Layout:
    """How a vector becomes a return value. Layouts are equal if their numbers have equal shapes.

    So constants, such as a message or a path, may differ between them, as may 1 and 1.0.
    """

    tree: Node = attrs.field(eq=False, repr=False)
    #: The length of its vectors.
    size: int
    _shapes: Hashable = attrs.field(repr=False)

    @classmethod
    def of(cls, tree: Node) -> Self:
        return cls(tree, *_measure(tree))

    @property
    def is_plain(self) -> bool:
        """Whether it restores a value with no stand-in for a class of the user's."""
        return _is_plain(self.tree)

    def build(self, vector: Array) -> Any:
        """A fresh value, which shares no memory with `vector`. Whole numbers are rounded."""
        if len(vector) != self.size:
            raise ValueError(f"the layout takes {self.size} numbers, not {len(vector)}")
        return _Builder(vector).build(self.tree)


@attrs.frozen(eq=False)
class Response:
    """All that a stage returned. Its vector holds the numbers, a complex one as two."""

    layout: Layout
    vector: Array

    @classmethod
    def of(cls, returned: Any) -> Self:
        """Raises TypeError or ValueError for a value that cannot be a response."""
        splitter = _Splitter()
        layout = Layout.of(splitter.split(returned, 0))
        vector = np.concatenate([np.empty(0), *splitter.parts])
        vector.flags.writeable = False
        return cls(layout, vector)

    def value(self) -> Any:
        return self.layout.build(self.vector)


class _Splitter:
    """Takes a value apart."""

    def __init__(self) -> None:
        self.parts: list[Array] = []
        self._size = 0

    def split(self, value: Any, depth: int) -> Node:
        if depth > MOST_DEPTH:
            raise ValueError(f"a response may be nested at most {MOST_DEPTH} deep")
        if (kind := _kind_of([value])) is not None:
            self._take(np.array([value]))
            return "number", kind
        if isinstance(value, np.ndarray):
            return self._array(value, depth)
        if type(value) in (list, tuple):
            if (kind := _kind_of(value)) is None:
                return "items", type(value).__name__, self._all(value, depth)
            self._take(np.array(value))
            return "numbers", type(value).__name__, kind, len(value)
        if (entries := _entries(value)) is not None:
            keys = tuple(_key(key) for key in entries)
            return "entries", _class_name(value), keys, self._all(entries.values(), depth)
        if (pandas := sys.modules.get("pandas")) and isinstance(value, pandas.Series):
            parts = _column(value), _column(value.index), value.name, value.index.name
            return "pandas", "Series", self._all(parts, depth)
        if pandas and isinstance(value, pandas.DataFrame) and value.columns.is_unique:
            columns = {name: _column(column) for name, column in value.items()}
            parts = columns, _column(value.index), None, value.index.name
            return "pandas", "DataFrame", self._all(parts, depth)
        return self._constant(value)

    def _all(self, values: Iterable[Any], depth: int) -> tuple[Node, ...]:
        return tuple(self.split(value, depth + 1) for value in values)

    def _array(self, array: np.ndarray[Any, Any], depth: int) -> Node:
        if names := array.dtype.names:
            return "table", array.shape, names, self._all((array[name] for name in names), depth)
        kind = array.dtype.kind
        self._reserve(array.size, tentative=True)
        if kind not in "iufc" or (kind in "iu" and array.size and not _fits(array)):
            return self._constant(np.array(array))
        if isinstance(array, np.ma.MaskedArray):
            self._take(np.ma.filled(array.astype(complex if kind == "c" else float), np.nan))
            return "masked", array.dtype.str, array.shape
        self._take(np.asarray(array))
        return "array", array.dtype.str, array.shape

    def _constant(self, value: Any) -> Node:
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biumMSU":
            self._reserve(value.nbytes // 8)
        elif type(value) is str:
            self._reserve(len(value) // 8)
        elif type(value) is int:
            if value.bit_length() > 1024:
                raise ValueError("a response cannot hold a whole number of over 1,024 bits")
        elif not (value is None or isinstance(value, bool | PurePath)):
            what = "array of objects" if isinstance(value, np.ndarray) else type(value).__name__
            raise TypeError(
                f"a formula needs what it returns, which cannot hold any {what}. Return numbers, "
                "arrays and texts, alone or in dicts and lists"
            )
        return "constant", value

    def _take(self, array: np.ndarray[Any, Any]) -> None:
        is_complex = array.dtype.kind == "c"
        self._reserve(array.size * (1 + is_complex))
        flat = np.ascontiguousarray(array, complex if is_complex else float).ravel()
        self.parts.append(flat.view(float))

    def _reserve(self, size: int, *, tentative: bool = False) -> None:
        if self._size + size > MOST_NUMBERS:
            raise ValueError(
                f"a response may hold {MOST_NUMBERS:,} numbers, and this one has at least "
                f"{self._size + size:,}. Return only what the formulas read"
            )
        self._size += 0 if tentative else size


class _Builder:
    """Puts a value together, taking numbers from the front of a vector."""

    def __init__(self, vector: Array) -> None:
        self._vector, self._at = vector, 0

    def build(self, node: Node) -> Any:
        match node:
            case "array", dtype, shape:
                return self._take(dtype, math.prod(shape)).reshape(shape)
            case "number", kind:
                return self._numbers(kind, 1)[0]
            case "entries", name, keys, children:
                return _holder(name, dict(zip(keys, map(self.build, children), strict=True)))
            case "numbers", sequence, kind, length:
                return _SEQUENCES[sequence](self._numbers(kind, length))
            case "items", sequence, children:
                return _SEQUENCES[sequence](map(self.build, children))
            case "masked", dtype, shape:
                wide = "complex" if _dtype(dtype).kind == "c" else "float"
                data = self._take(wide, math.prod(shape)).reshape(shape)
                gaps = np.isnan(data)
                return np.ma.array(_cast(np.where(gaps, 0, data), _dtype(dtype)), mask=gaps)
            case "table", shape, names, children:
                return _table(shape, dict(zip(names, map(self.build, children), strict=True)))
            case "pandas", kind, children:
                return _pandas(kind, *map(self.build, children))
        return node[1].copy() if isinstance(node[1], np.ndarray) else node[1]

    def _numbers(self, kind: str, length: int) -> list[Any]:
        array = self._take(kind, length)
        return list(array.tolist() if kind in _PYTHON else array)

    def _take(self, kind: str, length: int) -> np.ndarray[Any, Any]:
        dtype, start = _dtype(kind), self._at
        self._at += length * _width(kind)
        part = np.array(self._vector[start : self._at], float)
        return _cast(part.view(complex) if dtype.kind == "c" else part, dtype)


def _is_plain(node: Node) -> bool:
    if node[0] == "entries" and node[1] not in ("dict", "namespace"):
        return False
    return node[0] not in ("entries", "items") or all(map(_is_plain, node[-1]))


def _measure(node: Node) -> tuple[int, Hashable]:
    """How many numbers a node takes, and in what shapes. A stored one is checked on the way."""
    match node:
        case "constant", _:
            return 0, None
        case "number", kind:
            return _width(kind), _width(kind)
        case "numbers", "list" | "tuple", kind, length:
            return _width(kind) * count(length, "a length", 0), (_width(kind), (length,))
        case "array" | "masked", kind, tuple(shape):
            size = math.prod(count(length, "a length", 0) for length in shape)
            return _width(kind) * size, (_width(kind), shape)
        case "items", "list" | "tuple", children:
            size, shapes = _measure_all(children)
            same = len(set(shapes)) == 1 and shapes[0] in (1, 2)  # as in [0, 0.5]
            return size, (shapes[0], (len(shapes),)) if same else ("items", shapes)
        case "entries" | "table", _, tuple(keys), children if len(keys) == len(children):
            size, shapes = _measure_all(children)
            return size, tuple(item for item in zip(keys, shapes, strict=True) if item[1])
        case "pandas", "Series" | "DataFrame", (_, _, _, _) as children:
            return _measure_all(children)
    raise ValueError("a layout has a part of an unknown kind")


def _measure_all(nodes: Iterable[Node]) -> tuple[int, tuple[Hashable, ...]]:
    """Parts without numbers have no shape, however many texts they hold."""
    measures = list(map(_measure, nodes))
    size = sum(size for size, _ in measures)
    return size, tuple(shape if size else None for size, shape in measures)


def _kind_of(values: Any) -> str | None:
    """The type of `values`, if they are all numbers of one type that floats can hold."""
    if len(types := set(map(type, values))) != 1:
        return None
    kind = types.pop()
    if kind is int or (issubclass(kind, np.integer) and np.dtype(kind).kind != "m"):
        if not -_WHOLE <= min(values) <= max(values) <= _WHOLE:
            return None
    elif kind not in (float, complex) and not issubclass(kind, np.inexact):
        return None
    return str(kind.__name__) if kind in _PYTHON.values() else np.dtype(kind).str


def _fits(whole: np.ndarray[Any, Any]) -> bool:
    return int(np.asarray(whole).min()) >= -_WHOLE and int(np.asarray(whole).max()) <= _WHOLE


@cache
def _dtype(kind: str) -> np.dtype[Any]:
    dtype: np.dtype[Any] = np.dtype(_PYTHON.get(kind, kind))
    if dtype.kind not in "iufc":
        raise ValueError(f"{kind} is no type of number")
    return dtype


def _width(kind: str) -> int:
    return 2 if _dtype(kind).kind == "c" else 1


def _cast(array: np.ndarray[Any, Any], dtype: np.dtype[Any]) -> np.ndarray[Any, Any]:
    if array.dtype == dtype:
        return array
    if dtype.kind in "iu":
        reach = np.iinfo(dtype)
        array = np.nan_to_num(np.rint(array)).clip(max(reach.min, -_WHOLE), min(reach.max, _WHOLE))
    with np.errstate(over="ignore"):
        return array.astype(dtype)


def _entries(value: Any) -> Mapping[Any, Any] | None:
    if isinstance(value, Mapping):
        return value
    if isinstance(value, SimpleNamespace):
        return vars(value)
    names = None if isinstance(value, type) else _fields(type(value))
    return None if names is None else {name: getattr(value, name) for name in names}


def _fields(cls: Any) -> tuple[str, ...] | None:
    if isinstance(cls, type) and dataclasses.is_dataclass(cls):
        return tuple(field.name for field in dataclasses.fields(cls))
    return (
        getattr(cls, "_fields", None) if isinstance(cls, type) and issubclass(cls, tuple) else None
    )


def _key(key: Any) -> Any:
    if type(key) is tuple:
        return tuple(map(_key, key))
    key = key.item() if isinstance(key, np.generic) else key
    if key is not None and type(key) not in (str, int, float, bool):
        raise TypeError(f"the keys in a response must be texts or numbers, not {key!r}")
    return key


def _class_name(value: Any) -> str:
    cls = type(value)
    if cls in (dict, SimpleNamespace) or _fields(cls) is None:
        return {dict: "dict", SimpleNamespace: "namespace"}.get(cls, "mapping")
    name = f"{'tuple' if isinstance(value, tuple) else 'class'}:{cls.__module__}:{cls.__qualname__}"
    _classes[name] = cls
    return name


def _holder(name: str, entries: dict[Any, Any]) -> Any:
    """A class is used only if it is loaded and has these fields. None of its code runs."""
    if name in ("dict", "mapping"):
        return entries if name == "dict" else Fields(entries)
    if name == "namespace":
        return SimpleNamespace(**entries)
    kind, _, path = name.partition(":")
    module, _, own = path.partition(":")
    cls: Any = _classes.get(name) or getattr(sys.modules.get(module), "__dict__", {}).get(own)
    if _fields(cls) != tuple(entries):
        if kind != "tuple":
            return Fields(entries)
        cls = _named_tuple(tuple(entries))
    if issubclass(cls, tuple):
        return tuple.__new__(cls, entries.values())
    holder = object.__new__(cls)
    for field, item in entries.items():
        object.__setattr__(holder, field, item)
    return holder


@cache
def _named_tuple(names: tuple[str, ...]) -> type:
    return namedtuple("Fields", names, rename=True)


def _table(shape: tuple[int, ...], columns: Mapping[str, Any]) -> np.ndarray[Any, Any]:
    table = np.empty(shape, [(k, c.dtype, c.shape[len(shape) :]) for k, c in columns.items()])
    for name, column in columns.items():
        table[name] = column
    return table


def _column(labelled: Any) -> Any:
    array = labelled.to_numpy()
    return array.tolist() if array.dtype.kind == "O" else array


def _pandas(kind: str, data: Any, index: Any, name: Any, index_name: Any) -> Any:
    try:
        pandas = importlib.import_module("pandas")
    except ImportError:  # where a stored run is read
        return data
    index = pandas.Index(index, name=index_name)
    if kind == "Series":
        return pandas.Series(data, index, name=name)
    return pandas.DataFrame(data, index)
