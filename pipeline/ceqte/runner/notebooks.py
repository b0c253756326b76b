"""Execute a notebook with papermill, on a kernel of this very Python."""

import logging
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import KernelManager
from nbclient.exceptions import DeadKernelError

from ceqte.errors import InputError, StepError

_INPUT_ERRORS = {"InputError", "RUnavailable", "SeparationError"}
_COLOUR_CODES = re.compile(r"\x1b\[[0-9;]*m")


class _OwnKernel(KernelManager):
    """Ignores the installed kernels: another one named python3 may lack this package."""

    @property
    def kernel_spec(self) -> KernelSpec:
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        # The user's IPython start-up scripts have no place in a replication.
        command += ["--ipython-dir", str(Path(self.connection_file).parent)]
        return KernelSpec(argv=command, language="python", display_name="Python 3")


@contextmanager
def _kernel(folder: Path) -> Iterator[KernelManager]:
    with tempfile.TemporaryDirectory(prefix="ceqte-") as scratch:
        # A socket's path is limited to about 100 bytes.
        local = os.name == "posix" and len(os.fsencode(scratch)) < 80
        manager = _OwnKernel(
            connection_file=str(Path(scratch) / "kernel.json"),
            transport="ipc" if local else "tcp",
            client_class="jupyter_client.asynchronous.AsyncKernelClient",
        )
        manager.start_kernel(cwd=str(folder), stdout=subprocess.DEVNULL)
        try:
            yield manager
        finally:
            manager.shutdown_kernel(now=True)


def title_of(notebook: nbformat.NotebookNode) -> str:
    return notebook.cells[0].source.splitlines()[0].lstrip("# ")


def execute(
    notebook: nbformat.NotebookNode, target: Path, parameters: dict[str, Any]
) -> nbformat.NotebookNode:
    """Run the notebook in ``target``'s folder and save it there. A failure names the step."""
    logging.getLogger("papermill").setLevel(logging.ERROR)
    target.parent.mkdir(parents=True, exist_ok=True)
    step = f"The step {title_of(notebook)!r} ({target.name})"
    # In the main thread nbclient would take over Ctrl-C and report it as a dead kernel.
    with ThreadPoolExecutor(1) as thread, _kernel(target.parent) as kernel:
        options = {"km": kernel, "progress_bar": False, "stderr_file": sys.stderr}
        running = thread.submit(papermill.execute_notebook, notebook, None, parameters, **options)
        try:
            executed = running.result()
        except papermill.PapermillExecutionError as error:
            raise _explained(f"{step} failed", error) from None
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"{step} was interrupted.") from None
        except (DeadKernelError, RuntimeError) as error:
            raise StepError(
                f"{step} lost its kernel, perhaps for lack of memory: {error}"
            ) from None
    nbformat.write(executed, target)
    return executed


def _explained(step: str, error: papermill.PapermillExecutionError) -> Exception:
    if error.ename in _INPUT_ERRORS:
        return InputError(f"{step}: {error.evalue}")
    if error.ename == "OSError":
        return StepError(f"{step}: {error.evalue}")
    trace = _COLOUR_CODES.sub("", "\n".join(error.traceback))
    return StepError(f"{step}: {error.ename}: {error.evalue}\n{trace}")
