"""Compiling loops with Numba, which takes half a second to start and so is started late."""

import sys
from collections.abc import Callable
from functools import cached_property, partial, update_wrapper
from typing import Any


class Kernel:
    """A function that is compiled at its first call. `py_func` is the function itself."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self.py_func, self._options = function, options

    @cached_property
    def compiled(self) -> Any:
        import numba

        # Numba finds the kernels that this one calls among its globals, and knows only its own.
        names = self.py_func.__globals__
        for name in self.py_func.__code__.co_names:
            if isinstance(called := names.get(name), Kernel):
                names[name] = called.compiled
        try:
            return numba.njit(nogil=True, cache=True, **self._options)(self.py_func)
        except RuntimeError:
            return numba.njit(nogil=True, **self._options)(self.py_func)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.compiled(*arguments, **keywords)


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with these options. It releases the interpreter lock, and caches on disk.

    With nowhere to cache, as in a read-only install without a home, each process compiles anew.
    A shared temporary folder would not do, since whoever can write to the cache can run code.
    """
    return partial(Kernel, **options)


class Postponement:
    """Lets NumPy do a kernel's first `elements`, so that a small job never starts Numba."""

    def __init__(self, elements: int) -> None:
        self._left = elements

    def covers(self, elements: int) -> bool:
        self._left -= elements
        return self._left >= 0 and "numba" not in sys.modules
