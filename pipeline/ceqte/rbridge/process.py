"""Run R in a child process, since a broken R can end or hang the process that embeds it."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import ArrayLike

from ceqte.arrays import Floats
from ceqte.errors import InputError

HERE = Path(__file__).resolve().parent
ESTIMATOR = (HERE / "estimator.R", HERE / "solver.R")
SCRIPTS = (*ESTIMATOR, HERE / "crosscheck.R")
START_SECONDS = 45.0
_INSTALL = (
    "On Debian or Ubuntu, install with `sudo apt-get install r-base-dev libtirpc-dev "
    "r-cran-quantreg`, then `pip install rpy2==3.5.17`; elsewhere, with `conda install -c "
    "conda-forge r-quantreg rpy2`."
)


class RUnavailable(InputError):
    """R, quantreg or rpy2 cannot be used. The message gives the reason and the install command."""


@dataclass(frozen=True)
class Reply:
    """What R returned, each value flattened by columns; or the reason why it stopped."""

    versions: dict[str, str]
    values: dict[str, Floats]
    error: str | None = None


def require_r() -> None:
    """Refuse what can be seen to be missing without starting a process."""
    home = os.environ.get("R_HOME")
    if home and not os.path.isdir(Path(home, "library", "base")):  # noqa: PTH112 (never raises)
        raise _unavailable(f"R_HOME is {home!r}, which holds no R. Unset or correct it.")
    # On Windows rpy2 also looks in the registry.
    if not home and os.name != "nt" and shutil.which("R") is None:
        raise _unavailable("R was not found on the PATH.")
    if find_spec("rpy2") is None:
        raise _unavailable("The Python package rpy2 is not installed.")


def run_r(settings: str, arrays: Mapping[str, ArrayLike], seconds: float) -> Reply:
    """Call ``recompute`` of crosscheck.R, allowing it ``seconds`` once R has started."""
    with TemporaryDirectory(prefix="ceqte-r-") as name:
        folder = Path(name)
        (folder / "settings.R").write_text(settings, encoding="ascii")
        for key, values in arrays.items():
            np.asarray(values, dtype=np.float64).ravel(order="F").tofile(folder / key)
        return _reply(folder, _run_child(folder, seconds))


def _run_child(folder: Path, seconds: float) -> int | None:
    """The child's exit status, or None if it ran out of time."""
    command = [sys.executable, "-P", str(HERE / "child.py"), *map(str, SCRIPTS)]
    # Compiling R functions that spend their time in vector arithmetic costs more than it saves.
    quick = {"R_DEFAULT_PACKAGES": "stats,utils", "R_ENABLE_JIT": "0", "TMPDIR": str(folder)}
    with (folder / "log").open("wb") as log:
        child = subprocess.Popen(
            command,
            cwd=folder,
            env=os.environ | quick,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
    started = time.monotonic()
    try:
        while child.poll() is None:
            allowed = START_SECONDS + seconds * (folder / "versions").exists()
            if time.monotonic() - started > allowed:
                return None
            time.sleep(0.02)
        return child.returncode
    finally:
        child.kill()
        child.wait()


def _reply(folder: Path, status: int | None) -> Reply:
    if (folder / "no-quantreg").exists():
        raise _unavailable("R cannot load the package quantreg.")
    cause = "it ran out of time" if status is None else _last_words(folder / "log", status)
    if not (folder / "versions").exists():
        raise _unavailable(f"rpy2 could not start R: {cause}.")
    versions = json.loads((folder / "versions").read_text(encoding="utf-8"))
    if not (folder / "done").exists():
        return Reply(versions, {}, cause)
    return Reply(versions, {path.stem: np.fromfile(path) for path in folder.glob("*.out")})


def _last_words(log: Path, status: int) -> str:
    text = log.read_text(encoding="utf-8", errors="replace").strip()
    if status < 0 or not text:
        return f"its process ended with status {status}"
    _, marker, message = text.rpartition("RRuntimeError:")
    return " ".join((message if marker else text.splitlines()[-1]).split())[:400].rstrip(".")


def _unavailable(reason: str) -> RUnavailable:
    return RUnavailable(f"{reason} {_INSTALL}")
