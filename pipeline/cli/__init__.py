"""The `hazplan` command. Each command imports its work when it runs, so that `--help` is quick."""

import os
import signal
import sys
from types import FrameType

import typer

from pipeline.cli import export_command, plan_commands, source_commands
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


for command in (*plan_commands.COMMANDS, *source_commands.COMMANDS, *export_command.COMMANDS):
    app.command()(command)


def _stop(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt(number)


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    try:
        app(prog_name="hazplan")
    except SystemExit as end:
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
        # A solver thread that overran its time limit must not keep the process alive.
        os._exit(end.code if isinstance(end.code, int) else 1)
