"""The command group: it finds commands, turns failures into messages, and starts and ends quickly."""

import gc
import io
import os
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any, NoReturn

import click

from sketchcs.base.allocator import reuse_freed_memory
from sketchcs.base.errors import SketchError, describe
from sketchcs.base.options import named_as_flags
from sketchcs.cli.output.safe_text import printable

INTERRUPTED = 130
# Each command, in the order of the help, and the module of sketchcs.cli.commands that defines it.
COMMANDS = {
    "top": "top",
    "explain": "explain",
    "report": "report",
    "diff": "top",
    "merge": "saved",
    "query": "saved",
    "info": "info",
    "collect": "live",
    "watch": "live",
    "rollup": "rollup",
    "sample": "sample",
    "bench": "bench",
    "compile": "compile",
}


class Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return getattr(import_module(f"sketchcs.cli.commands.{COMMANDS[cmd_name]}"), cmd_name)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in COMMANDS and os.path.exists(args[0]) and not ctx.resilient_parsing:
            ctx.fail(f"No such command. To count a file: sketchcs top {printable(args[0])}")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with named_as_flags():
                return super().invoke(ctx)
        except BrokenPipeError:
            ctx.exit(0)  # whoever reads the output has had enough
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            ctx.exit(INTERRUPTED)
        except SketchError as error:
            _fail(str(error))
        except OSError as error:
            _fail(describe(error))
        except MemoryError:
            _fail("out of memory: choose a smaller --capacity or --memory")

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Run as the whole process, and end it. To run a command inside a program, call `.main()`."""
        _prepare_process()
        status: Any = 0
        try:
            self.main(*args, **kwargs)
        except SystemExit as stop:
            status = stop.code
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):  # commands flush their own output, and have reported any failure
                stream.flush()
        # Skip Python's clean-up, which takes a tenth of a small job. Every file is closed by now.
        os._exit(status or 0)


def _prepare_process() -> None:
    # BLAS gets only tiny products, so further threads would do nothing but spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A virtual machine often fetches a huge page from its host, which costs a short job more than it saves.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    # Importing and compiling make many objects and little garbage, so collect it less often.
    gc.set_threshold(200_000)
    reuse_freed_memory()
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # closed by the caller
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _fail(message: str) -> NoReturn:
    raise click.ClickException("\n".join(map(printable, message.split("\n"))))
