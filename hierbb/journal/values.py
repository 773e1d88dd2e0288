"""Values as strict JSON. One that JSON lacks is an object with one key that starts with `$`."""

import base64
import math
from pathlib import Path, PurePath
from typing import Any

import numpy as np

#: A larger array is not kept. It belongs in the point's folder.
MOST_ARRAY_BYTES = 64 * 2**20
#: Deeper nesting is not kept, so that whatever was written can be read back.
MOST_DEPTH = 100
#: Booleans, numbers, dates and text: the kinds whose bytes hold no pointers.
_PLAIN_KINDS = "biufcmMSU"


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
