"""Loops that Numba compiles, for work in which NumPy would spend most of its time between the operations.

A `@kernel` is called from Python. Its annotations are its only signature, so no input ever makes a running
node compile. A `@helper` is called from kernels. Numba is imported when the first kernel is needed.

Numba takes the rows of a `for` loop for strided arrays: `ravel` copies them, and loops over them stay scalar.
Index the rows where that matters.
"""

import fcntl
import hashlib
import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial, update_wrapper
from pathlib import Path
from types import CodeType
from typing import Annotated, Any, TypeAlias, TypeVar, cast, get_args

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints, Points

_log = logging.getLogger(__name__)
_Function = TypeVar("_Function", bound=Callable[..., Any])
_Value = TypeVar("_Value")

_FAST = {"contract", "nsz", "arcp"}  # liberties with rounding; NaN and infinity keep their meaning
# A division by zero gives infinity as in NumPy, and an index out of range raises an error.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "boundscheck": True, "fastmath": _FAST}


@dataclass(frozen=True)
class _Array:
    dtype: Any
    axes: int


# The number is that of the axes. `Singles` are float32.
Floats1: TypeAlias = Annotated[Floats, _Array(np.float64, 1)]
Floats2: TypeAlias = Annotated[Floats, _Array(np.float64, 2)]
Floats3: TypeAlias = Annotated[Floats, _Array(np.float64, 3)]
Floats4: TypeAlias = Annotated[Floats, _Array(np.float64, 4)]
Floats5: TypeAlias = Annotated[Floats, _Array(np.float64, 5)]
Singles2: TypeAlias = Annotated[Floats, _Array(np.float32, 2)]
Singles3: TypeAlias = Annotated[Floats, _Array(np.float32, 3)]
Singles4: TypeAlias = Annotated[Floats, _Array(np.float32, 4)]
Points1: TypeAlias = Annotated[Points, _Array(np.complex128, 1)]
Points2: TypeAlias = Annotated[Points, _Array(np.complex128, 2)]
Points3: TypeAlias = Annotated[Points, _Array(np.complex128, 3)]
Ints1: TypeAlias = Annotated[Ints, _Array(np.int64, 1)]
Ints2: TypeAlias = Annotated[Ints, _Array(np.int64, 2)]
Bytes3: TypeAlias = Annotated[Ints, _Array(np.uint8, 3)]
Bools1: TypeAlias = Annotated[Bools, _Array(np.bool_, 1)]
Bools2: TypeAlias = Annotated[Bools, _Array(np.bool_, 2)]

Changed: TypeAlias = Annotated[_Value, "changed"]
"""An array that the kernel writes to. It is never converted, since a copy would take the changes."""

_kernels: list["_Kernel"] = []
_helpers: dict[Callable[..., Any], dict[str, Any]] = {}  # with their options


def kernel(function: _Function) -> _Function:
    """Its arguments are positional: numbers, the arrays above, and `NamedTuple`s of those."""
    _kernels.append(_Kernel(function))
    return cast(_Function, _kernels[-1])


def helper(function: _Function) -> _Function:
    """It makes no arrays, and so needs no reference counts, which would take most of its time."""
    _helpers[function] = _OPTIONS | {"_nrt": False, "forceinline": True}
    return function


def allocating_helper(function: _Function) -> _Function:
    """One that makes arrays, or calls a helper that does."""
    _helpers[function] = _OPTIONS | {"_nrt": True}
    return function


def unchecked_helper(function: _Function) -> _Function:
    """For loops over pixels, which use vector instructions only without checks and in any order."""
    _helpers[function] = _OPTIONS | {"_nrt": False, "boundscheck": False, "fastmath": {*_FAST, "reassoc"}}
    return function


def load_kernels(module: str = "") -> int:
    """Make those of one module ready, or of all imported ones, so that no frame waits. Gives their number."""
    return len([each.loaded() for each in _kernels if module in ("", each.__module__)])


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._kinds = [kind for name, kind in function.__annotations__.items() if name != "return"]
        self._converters = list(map(_converter, self._kinds))
        self._run: Any = None
        self._converts = False  # its callers have given arrays of another layout or type

    def __call__(self, *arguments: Any) -> Any:
        run = self._run or self.loaded()
        if not self._converts:
            try:
                return run(*arguments)
            except TypeError:  # Numba's refusal is slow, so it is asked for only once
                self._converts = True
        return run(*[convert(each) for convert, each in zip(self._converters, arguments, strict=True)])

    def loaded(self) -> Any:
        if self._run is None:
            with Path(self._function.__code__.co_filename).open("rb") as source:
                with suppress(OSError):  # nodes that start together then compile each kernel only once
                    fcntl.flock(source, fcntl.LOCK_EX)
                self._run = self._built()
            if self._run.stats.cache_misses:
                _say(logging.WARNING, "compiling the kernels for this CPU, once: this takes a minute or more")
        return self._run

    def _built(self) -> Any:
        import numba

        function = self._function
        # Numba's cache sees changes only in the kernel's own file, but it names its files by this.
        digest = hashlib.sha256(b"".join(_sources(function)))
        function.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:12]}"
        build = partial(numba.njit, tuple(map(_numba_type, self._kinds)), no_cfunc_wrapper=True, **_OPTIONS)
        try:
            return build(cache=True)(function)
        except (OSError, RuntimeError):
            _say(logging.ERROR, "the kernels cannot be stored: set NUMBA_CACHE_DIR to a writable folder")
            return build()(function)


@cache
def _say(level: int, words: str) -> None:
    _log.log(level, words)


def _converter(kind: Any) -> Callable[[Any], Any]:
    if hasattr(kind, "_fields"):
        converters = list(map(_converter, kind.__annotations__.values()))
        return lambda table: kind._make(
            [convert(each) for convert, each in zip(converters, table, strict=True)]
        )
    if not get_args(kind):
        return cast(Callable[[Any], Any], kind)
    _, array, *changed = get_args(kind)
    return (lambda values: values) if changed else partial(_plain, array.dtype)


def _plain(dtype: Any, values: Any) -> np.ndarray:
    """Numba takes a read-only array for another type."""
    array = np.ascontiguousarray(values, dtype)
    return array if array.flags.behaved else array.copy()


def _numba_type(kind: Any) -> Any:
    import numba

    if hasattr(kind, "_fields"):
        return numba.types.BaseTuple.from_types(list(map(_numba_type, kind.__annotations__.values())), kind)
    if not get_args(kind):
        return numba.typeof(kind())
    array = get_args(kind)[1]
    return numba.types.Array(numba.from_dtype(array.dtype), array.axes, "C")


def _sources(function: Callable[..., Any], code: CodeType | None = None) -> Iterator[bytes]:
    """All that its machine code is made from. Introduces its helpers to Numba on the way."""
    code = code or function.__code__
    options = _helpers.get(function, _OPTIONS)
    yield code.co_code + repr((code.co_names, options | {"fastmath": sorted(options["fastmath"])})).encode()
    for value in (*code.co_consts, *map(function.__globals__.get, code.co_names)):
        if isinstance(value, CodeType):
            yield from _sources(function, value)
        elif isinstance(value, np.ndarray):
            yield value.tobytes()
        elif isinstance(value, int | float | complex | tuple | np.number):
            yield repr(value).encode()
        elif callable(value) and value in _helpers:
            yield _introduced(value)


@cache
def _introduced(function: Callable[..., Any]) -> bytes:
    from numba.extending import register_jitable

    register_jitable(**_helpers[function])(function)
    return hashlib.sha256(b"".join(_sources(function))).digest()
