"""The `painter` command. Each subcommand is the `command` of its own module, and imports the numerics when it runs."""

import atexit
import ctypes
import gc
import importlib
import os
import platform
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path
from types import FrameType

import click

from painter_cli.errors import PainterError
from painter_cli.runtime.signals import stop_signals
from painter_cli.version import __version__

COMMANDS = ("reconstruct", "inspect", "batch", "report", "plot", "export", "simulate", "compare", "config", "compile")

# Painter shares its work between threads itself, so those of OpenBLAS and of Apple's Accelerate would only compete.
# Both libraries read their variable when they are loaded, and Accelerate has no other control.
_BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return importlib.import_module(f"{__name__}.{cmd_name}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except PainterError as error:
            click.echo(f"painter: error: {error}", err=True)
            ctx.exit(error.exit_code)
        except MemoryError:
            click.echo("painter: error: out of memory", err=True)
            ctx.exit(PainterError.exit_code)
        except BrokenPipeError:
            raise  # Click ends quietly on this.
        except OSError as error:
            click.echo(f"painter: error: {error}", err=True)
            ctx.exit(PainterError.exit_code)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="painter")
def painter() -> None:
    """Turn optical-interferometry data (OIFITS) into an image cube, one image a wavelength."""


def _stop(number: int, frame: FrameType | None) -> None:
    sys.exit(128 + number)


def _keep_freed_memory() -> None:
    """The search frees arrays of megabytes at every step. By default glibc returns them, and has them zeroed again."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, top_pad, mmap_threshold = -1, -2, -3
        for option, megabytes in ((trim_threshold, 128), (top_pad, 16), (mmap_threshold, 32)):
            ctypes.CDLL(None).mallopt(option, megabytes << 20)


def _exit_without_teardown() -> None:
    """End the process with success, and spare it the 50 ms that Python takes to dismantle the modules.

    This returns, and so leaves the exit to Python, if a thread or a profiler has work left or the output fails.
    """
    waited_for = sum(not thread.daemon for thread in threading.enumerate())
    if waited_for == 1 and not (sys.gettrace() or sys.getprofile()):
        with suppress(AttributeError, OSError, ValueError):
            atexit._run_exitfuncs()
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(0)


def main() -> None:
    if sys.stderr is None:  # It was closed by whoever started us, and some libraries cannot be imported without one.
        sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
    for variable in _BLAS_THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    # Collecting garbage while the libraries load, and again on exit, would take a third of a second.
    gc.set_threshold(400_000)
    atexit.register(gc.freeze)
    _keep_freed_memory()
    for number in stop_signals():
        signal.signal(number, _stop)
    painter(prog_name="painter")


def script() -> None:
    """`main` for a process that does nothing else, and so need not unwind after a success."""
    try:
        main()
    except SystemExit as ending:
        if not ending.code:
            _exit_without_teardown()
        raise
