"""How kernels are compiled and cached.

Kernels allocate nothing: Python hands them their scratch space. That lets numba drop its reference counting,
which otherwise dominates small loops over tuples of arrays.

With NUMBA_DISABLE_JIT=1 they run as plain Python, slowly, with every index checked and open to a debugger.
"""

import hashlib
import inspect
import os
import pickle
import re
import shutil
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import numpy.ma  # numba would import it in the middle of the first plan.
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])
_DECORATED = re.compile(rb"^(@|def )(kernel|routine|inline|spliced)\b", re.MULTILINE)
# One version of the planner uses a few folders, of some megabytes in all. This leaves room for several.
_FOLDERS_KEPT = 24


@cache
def _cache_directory(folder: Path) -> str:
    """Where the kernels of a folder are kept. They may use only their own folder, this one and the task."""
    # numba checks only a kernel's own file, and would miss a change in another file that it inlined.
    package = Path(__file__).parent.parent
    folders = dict.fromkeys([package / "task", package / "kernels", folder])
    sources = (path.read_bytes() for each in folders for path in sorted(each.glob("*.py")))
    compiled = (text for text in sources if b"import by_reference" in text or _DECORATED.search(text))
    # numba's own key leaves out whether the code checks bounds.
    stamp = hashlib.sha256(b"".join(compiled) + b"checked" * bool(numba.config.BOUNDSCHECK)).hexdigest()[:12]
    directory = Path(numba.config.CACHE_DIR or package / "__pycache__") / f"kernels-{stamp}"
    with suppress(OSError):
        _retire_others(directory)
    return str(directory)


def _retire_others(directory: Path) -> None:
    """Mark a cache folder as used now. If it is new, remove those that have gone unused the longest."""
    if directory.exists():
        os.utime(directory)
        return
    others = sorted(directory.parent.glob("kernels-" + "[0-9a-f]" * 12), key=os.path.getmtime, reverse=True)
    for stale in others[_FOLDERS_KEPT - 1 :]:
        shutil.rmtree(stale, ignore_errors=True)


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Takes a damaged file, such as a power cut leaves, for a missing one, so that the kernel is rebuilt."""

    def _dump(self, item: object) -> bytes:
        data: bytes = super()._dump(item)
        return data + zlib.crc32(data).to_bytes(4)  # Unpickling ignores what follows the end.

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        if len(data) <= 4 or zlib.crc32(data[:-4]).to_bytes(4) != data[-4:]:
            raise OSError(f"{name} is damaged")
        return pickle.loads(data)

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # Unpickling garbage can raise anything.
            return {}


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads a kernel without first loading numba's compiler, which takes a third of a second."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def signatures(self, context: Any) -> list[Any]:
        """Those for which this machine has the kernel compiled."""
        with self._guard_against_spurious_io_errors():
            keys = self._cache_file._load_index()
            return [key[0] for key in keys if key == self._index_key(key[0], context.codegen())]
        return []


def _compiled(function: _Function, **options: object) -> _Function:
    return cast(
        _Function, numba.njit(error_model="numpy", _nrt=False, no_cfunc_wrapper=True, **options)(function)
    )


def _compiled_once(function: _Function) -> _Function:
    """Keep numba from compiling the function again for each literal argument and each width of integer."""
    if numba.config.DISABLE_JIT:
        return function
    dispatcher: Any = function
    resolve = dispatcher.get_call_template

    def widened(argument: Any) -> Any:
        return numba.int64 if isinstance(argument, numba.types.Integer) else numba.types.unliteral(argument)

    dispatcher.get_call_template = lambda arguments, keywords: resolve(
        tuple(map(widened, arguments)), keywords
    )
    return function


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It releases the interpreter lock."""
    if numba.config.DISABLE_JIT:
        # Compiled integers wrap round, as hashes need, and compiled division by zero is silent.
        return np.errstate(all="ignore")(function)
    dispatcher: Any = _compiled(function, nogil=True)
    usual, numba.config.CACHE_DIR = (
        numba.config.CACHE_DIR,
        _cache_directory(Path(inspect.getfile(function)).parent),
    )
    try:
        dispatcher._cache = _QuickCache(function)
    except RuntimeError:
        warnings.warn(
            "no folder is writable for the compiled planner; set NUMBA_CACHE_DIR to one", stacklevel=1
        )
    else:
        # Load it with its module, like any other code, so that the first plan is as quick as the next.
        for signature in dispatcher._cache.signatures(dispatcher.targetctx):
            dispatcher.compile(signature)
    finally:
        numba.config.CACHE_DIR = usual
    return cast(_Function, dispatcher)


def routine(function: _Function) -> _Function:
    """Compile a function that only kernels call."""
    return _compiled_once(_compiled(function, no_cpython_wrapper=True))


def inline(function: _Function) -> _Function:
    """Compile a function into its callers, where a call would cost more than its work."""
    return _compiled_once(_compiled(function, no_cpython_wrapper=True, forceinline=True))


def summing(function: _Function) -> _Function:
    """Compile into its callers a function that may add in any order, so that its sums are vectorised."""
    options = {"no_cpython_wrapper": True, "forceinline": True, "fastmath": {"reassoc", "contract"}}
    return _compiled_once(_compiled(function, **options))


def spliced(function: _Function) -> _Function:
    """Compile a function as part of its one caller, which saves optimising everything under it twice."""
    return _compiled(function, inline="always")


def grow(array: Array, length: int) -> None:
    """Lengthen an array in place, with zeros, so that tuples holding it stay valid. Views of it do not."""
    if length > len(array):
        array.resize((length, *array.shape[1:]), refcheck=False)


@contextmanager
def watching_compiler(started: Callable[[], None], took: Callable[[float], None]) -> Iterator[None]:
    """Report each kernel that was not in the cache: that its compilation began, then its seconds."""
    beginnings: list[float] = []

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            beginnings.append(time.monotonic())
            if len(beginnings) == 1:
                started()

        def on_end(self, _: object) -> None:
            began = beginnings.pop()
            if not beginnings:
                took(time.monotonic() - began)

    with event.install_listener("numba:compile", Listener()):
        yield
