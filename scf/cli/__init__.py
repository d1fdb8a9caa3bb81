"""The command line. It alone prints and exits. Commands import the numerical code when they run."""

from __future__ import annotations

import atexit
import errno
import gc
import importlib
import itertools
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path

import typer

from scf.cli import (
    auxiliary,
    cache,
    compare,
    cube,
    dynamics,
    excite,
    optimize,
    run,
    solids,
    studies,
    vibrations,
)
from scf.cli.first_run import compiling_ahead
from scf.cli.processes import Processes, current_processes
from scf.cli.terminal import BAD_INPUT, INTERRUPTED, complain, show_log
from scf.errors import InputError

__all__ = ["main"]

_WITHOUT_MPI = "--version", "cache"
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG

app = typer.Typer(
    help="Kohn-Sham DFT with a local resolution of the identity.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for _command in (
    *(run.run, compare.compare, optimize.optimize, vibrations.frequencies, studies.irc),
    dynamics.dynamics,
    *(studies.interaction, excite.excite, solids.bands, solids.eos, cube.cube, auxiliary.aux),
):
    app.command()(_command)
app.add_typer(cache.app, name="cache")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"lridft {version('lridft')}")
        raise typer.Exit


@app.callback()
def _common(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, help="Show the version."
    ),
) -> None:
    pass


def main(arguments: list[str] | None = None) -> int:
    """Run a command. The status is 2 for bad input or a failed write, 3 without convergence."""
    if arguments is None:
        # As a program we mostly create long-lived modules, and sweeping them takes half a second.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        arguments = sys.argv[1:]
    processes = Processes()
    try:
        if _computes(arguments):
            processes = current_processes()
        with show_log(processes.is_first or "--deal-frames" in arguments), ExitStack() as stack:
            unwritten = {}
            if not processes.is_first:
                stack.enter_context(
                    redirect_stdout(stack.enter_context(Path(os.devnull).open("w")))
                )
            if _computes(arguments):
                # Deep in a chain of imports, Python can take five times as long for this one.
                importlib.import_module("scipy.special")
                stack.enter_context(
                    compiling_ahead(processes.size == 1 and not _is_serial(arguments))
                )
                unwritten = stack.enter_context(_naming_unwritten_files())
            status = app(arguments or ["--help"], "lridft", standalone_mode=False) or 0
            print(end="", flush=True)
        if status == INTERRUPTED:  # typer's answer to Ctrl-C, which may have reached one rank alone
            return processes.fail(status, lambda: None)
        return BAD_INPUT if unwritten else status
    except (KeyboardInterrupt, typer.Abort):
        return processes.fail(INTERRUPTED, lambda: None)
    except SystemExit as stop:  # typer's answer to a closed pipe
        return processes.fail(stop.code if isinstance(stop.code, int) else 1, lambda: None)
    except BrokenPipeError:  # the reader has left, as `head` does
        _drop_output()
        return processes.fail(1, lambda: None)
    except Exception as error:
        message = _message_for(error)
        if message is None and isinstance(error, OSError) and error.errno in _NO_ROOM:
            _drop_output()
            message = f"cannot write the output: {error.strerror}"
        if message is None:
            processes.fail(1, lambda: None, with_traceback=True)
            raise
        return processes.fail(BAD_INPUT, lambda: complain(message))


@contextmanager
def _naming_unwritten_files() -> Iterator[dict[Path, OSError]]:
    """A file that cannot be written stops neither the calculation nor its report."""
    from integrals.machinery.atomic_write import collecting_failures

    with collecting_failures() as failures:
        try:
            yield failures
        finally:
            for error in failures.values():
                complain(f"cannot write {error.filename}: {error.strerror}")


def _drop_output() -> None:
    """Python would try to write what is pending once more as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _computes(arguments: list[str]) -> bool:
    """Whether the launcher matters. Help, the version and the cache need no MPI."""
    return bool(arguments) and "--help" not in arguments and arguments[0] not in _WITHOUT_MPI


def _is_serial(arguments: list[str]) -> bool:
    return "--threads=1" in arguments or ("--threads", "1") in itertools.pairwise(arguments)


def _message_for(error: Exception) -> str | None:
    """What to tell the user, or None if the error is a fault of ours."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; set --memory to what this machine has free"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return error.format_message() if hasattr(error, "format_message") else None  # a usage error
