"""The command line: flags and config files become settings, and each command hands over to its package.

The way in is `main`. It may import any package, but only inside a command, so that `--help` stays quick.
"""

import io
import os
import re
import signal
import sys
from contextlib import suppress
from functools import partial
from typing import Annotated

import typer

from ...stream.errors import EntrowatchError
from .. import window
from ..output.console import exit_without_blocking, flush_log, stop_waiting_for_readers
from ..output.needs import requiring_package
from .doctor import doctor
from .help import Command, Program
from .home import setup_home
from .offline import analyze, export, recompute, report, study
from .streaming import headset, replay, streams
from .watching import demo, mark, retire, view, watch

__all__ = ["main"]


def _version(wanted: bool) -> None:
    if wanted:
        from ...stream.version import VERSION

        print(f"entrowatch {VERSION}")
        raise typer.Exit


def _root(
    _: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """A real-time EEG complexity monitor. For research use only: it never states a diagnosis."""


def main() -> None:
    for output in (sys.stdout, sys.stderr):
        if isinstance(output, io.TextIOWrapper):
            output.reconfigure(encoding=None if output.isatty() else "utf-8", errors="replace")
    has_start_screen = not sys.argv[1:] and not window.unavailable()
    code = 0
    problem = ""
    try:
        problem = _run_from_the_start_screen() if has_start_screen else _run(sys.argv[1:])
    except SystemExit as ending:
        code = int(ending.code or 0)
    code = 1 if problem else code
    exit_without_blocking(code, problem and f"Error: {problem}")
    sys.exit(code)


def _terminate(code: int, *_: object) -> None:
    stop_waiting_for_readers()
    sys.exit(code)


def _run_from_the_start_screen() -> str:
    """Run what the user chooses, and show the start screen again after each failure. Return the last error."""
    from ..live.start import choose

    problem = ""
    with suppress(KeyboardInterrupt):
        while arguments := choose(problem):
            problem = _run(arguments)
    return problem


def _refuse_a_zone_that_windows_misreads() -> None:
    zone = os.environ.get("TZ", "")
    if sys.platform == "win32" and not re.fullmatch(r"|UTC|GMT|[A-Za-z]{3}[+-]?[\d:]+([A-Za-z]{3})?", zone):
        raise EntrowatchError(
            f"Windows can't read TZ={zone}, and times would be hours off. Unset TZ to use this computer's zone, "
            "or give the hours behind UTC, as in TZ=CST-8 for Taipei."
        )


def _run(arguments: list[str]) -> str:
    """Run a command. Raise SystemExit when it ends, or return the error message if it fails."""
    app = typer.Typer(
        cls=Program,
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    commands = (demo, watch, view, replay, headset, streams, analyze, mark, retire, export, report, study, setup_home)
    commands += (recompute, doctor)
    named = [command for command in commands if [command.__name__.replace("_", "-")] == arguments[:1]]
    for command in named or commands:
        app.command(cls=Command)(command)
    signal.signal(signal.SIGTERM, partial(_terminate, 0 if named and named[0] in (watch, demo) else 143))
    try:
        with requiring_package(f"`entrowatch {arguments[0]}`" if arguments else "entrowatch"):
            _refuse_a_zone_that_windows_misreads()
            app(arguments, prog_name="entrowatch")
    except EntrowatchError as error:
        return error.for_command
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        return f"{where}{error.strerror or error}."
    except MemoryError:
        return "out of memory. Try fewer --channels or --jobs, or a shorter --window."
    finally:
        flush_log()
    return ""
