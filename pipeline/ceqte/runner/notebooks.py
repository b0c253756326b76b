"""Execute notebooks with papermill, on a kernel of this very Python."""

import logging
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import KernelManager
from nbclient import NotebookClient
from nbclient.exceptions import DeadKernelError

from ceqte.errors import InputError, StepError

_INPUT_ERRORS = {"InputError", "RUnavailable", "SeparationError"}
_COLOUR_CODES = re.compile(r"\x1b\[[0-9;]*m")


class _OwnKernel(KernelManager):
    """Ignores the installed kernels: another one named python3 may lack this package."""

    _last_client: Any = None

    @property
    def kernel_spec(self) -> KernelSpec:
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        # The user's IPython start-up scripts have no place in a replication.
        command += ["--ipython-dir", str(Path(self.connection_file).parent)]
        return KernelSpec(argv=command, language="python", display_name="Python 3")

    def client(self, **options: Any) -> Any:
        # nbclient leaves its client open when the kernel is not its own.
        self.close_client()
        self._last_client = super().client(**options)
        return self._last_client

    def close_client(self) -> None:
        if self._last_client is not None:
            self._last_client.stop_channels()


@dataclass(frozen=True)
class Session:
    """One kernel for several notebooks. Starting one for each would double a run's time."""

    folder: Path
    kernel: KernelManager
    thread: ThreadPoolExecutor

    def execute(
        self, notebook: nbformat.NotebookNode, name: str, parameters: dict[str, Any]
    ) -> nbformat.NotebookNode:
        """Run the notebook in an empty namespace and save it. A failure names the step."""
        step = f"The step {title_of(notebook)!r} ({name})"
        try:
            # In the main thread nbclient would take over Ctrl-C and report a dead kernel.
            executed = self.thread.submit(self._run, notebook, parameters).result()
        except papermill.PapermillExecutionError as error:
            raise _explained(f"{step} failed", error) from None
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"{step} was interrupted.") from None
        except (DeadKernelError, RuntimeError) as error:
            message = f"{step} lost its kernel, perhaps for lack of memory: {error}"
            raise StepError(message) from None
        nbformat.write(executed, self.folder / name)
        return executed

    def _run(self, notebook: nbformat.NotebookNode, parameters: dict[str, Any]) -> Any:
        reset = nbformat.v4.new_code_cell("get_ipython().reset()")
        NotebookClient(nbformat.v4.new_notebook(cells=[reset]), km=self.kernel).execute()
        return papermill.execute_notebook(
            notebook, None, parameters, km=self.kernel, progress_bar=False, stderr_file=sys.stderr
        )


@contextmanager
def session(folder: Path) -> Iterator[Session]:
    """A kernel that works in ``folder``, where the executed notebooks are saved."""
    logging.getLogger("papermill").setLevel(logging.ERROR)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="ceqte-") as scratch, ThreadPoolExecutor(1) as thread:
        # A socket's path is limited to about 100 bytes.
        local = os.name == "posix" and len(os.fsencode(scratch)) < 80
        kernel = _OwnKernel(
            connection_file=str(Path(scratch) / "kernel.json"),
            transport="ipc" if local else "tcp",
            client_class="jupyter_client.asynchronous.AsyncKernelClient",
        )
        kernel.start_kernel(cwd=str(folder), stdout=subprocess.DEVNULL)
        try:
            yield Session(folder, kernel, thread)
        finally:
            kernel.shutdown_kernel(now=True)
            thread.submit(kernel.close_client)


def title_of(notebook: nbformat.NotebookNode) -> str:
    return notebook.cells[0].source.splitlines()[0].lstrip("# ")


def _explained(step: str, error: papermill.PapermillExecutionError) -> Exception:
    if error.ename in _INPUT_ERRORS:
        return InputError(f"{step}: {error.evalue}")
    if error.ename == "OSError":
        return StepError(f"{step}: {error.evalue}")
    trace = _COLOUR_CODES.sub("", "\n".join(error.traceback))
    return StepError(f"{step}: {error.ename}: {error.evalue}\n{trace}")
