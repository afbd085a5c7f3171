"""One cache for set-up work, bounded in bytes."""

import dataclasses
import functools
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
from cachetools import LRUCache

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

CACHE_BYTES = 600_000_000
_ENTRY_OVERHEAD = 2_000


def _array_bytes(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if dataclasses.is_dataclass(value):
        return sum(_array_bytes(getattr(value, f.name)) for f in dataclasses.fields(value))
    if isinstance(value, tuple | list):
        return sum(map(_array_bytes, value))
    return 0


_store: LRUCache = LRUCache(CACHE_BYTES, lambda value: _array_bytes(value) + _ENTRY_OVERHEAD)
_lock = threading.Lock()
_building: dict[Any, threading.Lock] = {}


def cached(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Remember results by their hashable arguments. Callers must not modify what they get.

    A result is weighed by the arrays in it, through dataclasses, tuples and lists. Threads that
    ask for the same thing at once wait for one computation.
    """

    @functools.wraps(function)
    def lookup(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        key = (function, args, tuple(kwargs.items()))
        with _lock:
            if key in _store:
                return _store[key]
            gate = _building.setdefault(key, threading.Lock())
        with gate:
            try:
                with _lock:
                    if key in _store:
                        return _store[key]
                value = function(*args, **kwargs)
                with _lock:
                    if _store.getsizeof(value) <= CACHE_BYTES:
                        _store[key] = value
                return value
            finally:
                with _lock:
                    _building.pop(key, None)

    return lookup


def clear_cache() -> None:
    with _lock:
        _store.clear()
