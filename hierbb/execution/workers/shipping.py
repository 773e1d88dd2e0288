"""Sending a stage to another process, where it is loaded once and then keeps its state."""

import functools
import io
import pickle
import uuid
from collections.abc import Callable
from typing import Any

import cloudpickle

from hierbb.problem import BaseStage

#: A worker keeps this many stages, and as many cached functions.
KEPT = 64
_CACHED = type(functools.lru_cache(abs))
_cached_functions: dict[str, Any] = {}


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Also sends a cached function of the main script, which a worker cannot import."""

    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is _CACHED and (obj.__module__ == "__main__" or "<" in obj.__qualname__):
            token = vars(obj).setdefault("_hierbb_token", uuid.uuid4().hex)
            return _cached, (token, obj.__wrapped__, obj.cache_parameters())
        return super().reducer_override(obj)


def _cached(token: str, function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    """One cache per worker, also where several stages call the function."""
    if token not in _cached_functions:
        if len(_cached_functions) >= KEPT:
            del _cached_functions[next(iter(_cached_functions))]
        _cached_functions[token] = functools.lru_cache(**parameters)(function)
    return _cached_functions[token]


def dump(value: object, stage: BaseStage) -> bytes:
    try:
        _Pickler(file := io.BytesIO()).dump(value)
    except Exception as error:
        raise TypeError(
            f"stage {stage.name!r} cannot be sent to another process: {error}. Open files, "
            "locks and connections inside the function"
        ) from error
    return file.getvalue()


@functools.lru_cache(KEPT)
def load_stage(payload: bytes) -> BaseStage:
    stage: BaseStage = pickle.loads(payload)
    return stage
