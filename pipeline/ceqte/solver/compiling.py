"""How the solver's loops are compiled and cached.

Compiled code allocates nothing: Python hands it every array. It can therefore do without
numba's reference counting, which would cost more than a small pivot does.
"""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast
from zlib import crc32

from numba import config, njit
from numba.extending import register_jitable

from ceqte.arrays import Floats

Function = TypeVar("Function", bound=Callable[..., Any])

_SETTINGS: Any = config  # its names are made at run time
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
# numba notices edits to an entry point's own file only, not to the files that it calls into.
_SOURCES = crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, caching it on disk if anywhere is writable."""
    function.__qualname__ += f"_{_SOURCES:08x}"
    for folder in _cache_folders():
        chosen, _SETTINGS.CACHE_DIR = _SETTINGS.CACHE_DIR, folder
        try:
            return cast(Function, njit(cache=True, nogil=True, **_OPTIONS)(function))
        except RuntimeError:  # numba cannot write there
            continue
        finally:
            _SETTINGS.CACHE_DIR = chosen
    return cast(Function, njit(nogil=True, **_OPTIONS)(function))


def _cache_folders() -> Iterator[str]:
    """numba's own choice (the package, else the home folder), then a private temporary folder."""
    yield _SETTINGS.CACHE_DIR
    if not hasattr(os, "getuid"):
        return
    with suppress(OSError):
        folder = Path(tempfile.gettempdir()) / f"ceqte-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        # The cache holds code, so nobody else may be able to write to it.
        if status.st_uid == os.getuid() and status.st_mode & 0o077 == 0:
            yield str(folder)


def compiled(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile as part of the one caller: numba optimises all callees again at every layer."""
    return cast(Function, njit(inline="always", **_OPTIONS)(function))


def frozen(array: Floats) -> Floats:
    """A read-only view, so that writable and read-only data share one compiled signature."""
    view = array.view()
    view.setflags(write=False)
    return view
