"""The ``safr`` command. ``arguments.py`` has its grammar, and each command has a file with a function ``run``."""

import gc
import importlib
import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from safr._cli import output
from safr._cli.arguments import MODEL_COMMANDS, parser, refuse_conflicts
from safr._errors import DataError, DataWarning, FitWarning
from safr._progress import logging_progress

#: The libraries of linear algebra read these when NumPy is first imported.
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


@contextmanager
def _loading_libraries() -> Iterator[None]:
    """Prepare the process for the libraries that are imported within this, unless a caller has loaded them already."""
    if "numpy" in sys.modules:
        yield
        return
    # The linear algebra gets one thread, as it does in each worker, so that --jobs cannot change even a last digit.
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))
    # What a library creates lasts until the command ends, so the garbage collector would search it in vain.
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _run(args: Namespace) -> int:
    """Run the command that was parsed, and return its exit status."""
    file_name = args.command.replace("-", "_")
    # The command is imported only now, so that --help and --version answer without loading pandas.
    with _loading_libraries():
        command = importlib.import_module(f"safr._cli.{file_name}")
    with warnings.catch_warnings():
        # Each command prints its flags and warnings itself.
        warnings.simplefilter("ignore", FitWarning)
        warnings.simplefilter("ignore", DataWarning)
        # A name in a script that the font lacks is drawn as boxes.
        warnings.filterwarnings("ignore", "Glyph")
        code: int = command.run(args)
    sys.stdout.flush()
    return code


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    typed = list(sys.argv[1:] if argv is None else argv)
    args = parser().parse_args(typed)
    args.typed = typed
    try:
        if args.command in MODEL_COMMANDS:
            refuse_conflicts(args)
        with logging_progress():
            return _run(args)
    except DataError as error:
        output.say(error)
        return output.BAD_INPUT
    except KeyboardInterrupt:
        return output.INTERRUPTED
    except BrokenPipeError:
        # The program that was reading, such as `head`, has left.
        # Python would complain again when it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return output.PIPE_CLOSED
    except Exception as error:
        if os.environ.get("SAFR_TRACEBACK"):
            import traceback

            traceback.print_exc()
        output.say(
            f"stopped because of a bug in safr ({type(error).__name__}: {error}). Please report it. Set "
            "SAFR_TRACEBACK=1 to see where it arose."
        )
        return output.CRASHED
