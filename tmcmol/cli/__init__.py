"""The `tmcmol` command. Results go to standard output, and everything else to standard error."""

import atexit
import contextlib
import ctypes
import gc
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence

from ..errors import EnergyDriftError, InputError, Notice
from .calculators import raised_by_calculator
from .flags import in_flags
from .parser import make_parser

FAILED, INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = Namespace()
    try:
        options = make_parser().parse_args(arguments)
        # Only now, so that --help and a mistyped option need not wait for these.
        with _kept_for_good() if arguments is None else contextlib.nullcontext():
            from ..runs.progress import showing
            from . import commands

        with _notices_as_lines(options):
            with _stdout_diverted(), showing():
                report = getattr(commands, options.command)(options)
            try:
                print(report.text, flush=True)
            finally:  # a reader that has left, as `head` does, still gets its files
                for write in report.writers:
                    write()
        return 0
    except KeyboardInterrupt as stop:
        _say("interrupted", _with_notes(stop) or "nothing was sampled")
        return INTERRUPTED
    except BrokenPipeError:
        return FAILED
    except Exception as error:
        if raised_by_calculator(error):
            _say("error", f"the calculator raised {type(error).__name__}: {_with_notes(error)}")
        elif isinstance(error, InputError | OSError | EnergyDriftError | MemoryError):
            _say("error", in_flags(_with_notes(error), options) or "out of memory")
        else:
            raise
        return FAILED
    finally:
        if arguments is None:
            atexit.register(os.dup2, 2, 1)  # a Fortran calculator empties its buffer as the process ends


@contextlib.contextmanager
def _kept_for_good() -> Iterator[None]:
    """The garbage collector never looks at what is made here, which would take a tenth of a short command."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _with_notes(error: BaseException) -> str:
    return "; ".join(filter(None, [str(error), *getattr(error, "__notes__", ())]))


def _say(kind: str, message: object) -> None:
    print(f"{kind}:", *str(message).splitlines(), file=sys.stderr, flush=True)


@contextlib.contextmanager
def _notices_as_lines(options: Namespace) -> Iterator[None]:
    """Each is said once, however many rows or replicas give it."""
    said: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            if issubclass(category, Notice):
                _say("notice", in_flags(str(message), options))
            else:
                _say("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", Notice)
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def _stdout_diverted() -> Iterator[None]:
    """Whatever a calculator prints, from Python or from compiled code, goes to standard error."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
