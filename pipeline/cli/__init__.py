"""The `hazplan` command. Each command imports its work when it runs, so that `--help` is quick."""

import gc
import io
import os
import signal
import sys
import threading
from types import FrameType

import typer

from pipeline.cli import export_command, plan_commands, source_commands, whatif_commands
from pipeline.cli.options import Version

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback()
def overview(version: Version = False) -> None:
    """Plan the storage and haulage of hazardous materials on real roads. Start with `hazplan demo`."""


for module in (plan_commands, source_commands, whatif_commands, export_command):
    for command in module.COMMANDS:
        app.command()(command)


def _stop(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt(number)


def main() -> None:
    # Importing and compiling make millions of lasting objects, which the collector would keep scanning.
    gc.set_threshold(200_000)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A scheduler's bare locale may lack the letters of a street's name.
            stream.reconfigure(errors="replace", line_buffering=True)
    try:
        app(prog_name="hazplan")
    except SystemExit as end:
        gc.freeze()  # spares the interpreter a last scan of them
        if not any(thread.name == "highs" for thread in threading.enumerate()):
            raise
        # A solver that was given up on would hold up the exit, or crash it.
        os._exit(end.code if isinstance(end.code, int) else 1)
