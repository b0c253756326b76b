"""The ``ceqte`` command. Results go to standard output, all else to standard error."""

import os
import signal
import sys
from collections.abc import Sequence

from ceqte.cli.parser import build_parser
from ceqte.errors import InputError, StepError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    # A scheduler's request to stop gets the same clean-up as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Threads gain little on such narrow matrices, and make the last digits depend on the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from ceqte.cli import commands

        return getattr(commands, options.command)(options)
    except InputError as error:
        return _report(error, BAD_INPUT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (StepError, OSError, ArithmeticError) as error:
        return _report(error, FAILED)
    except KeyboardInterrupt as stop:
        return _report(f"{str(stop) or 'Interrupted.'} Earlier results are intact.", INTERRUPTED)


def _report(problem: object, status: int) -> int:
    print(f"ceqte: {problem}", file=sys.stderr)
    return status
