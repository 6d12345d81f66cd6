"""The arguments that commands share."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.version import __version__


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"hazplan {__version__}")
        raise typer.Exit


StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a study key; SECTION=false drops a section."),
]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="For results; by default outputs/NAME beside the study."),
]
DataDir = Annotated[
    Path | None,
    typer.Option(
        "--data-dir",
        metavar="DIR",
        help="For downloads, cache and log; by default data_raw beside the study.",
    ),
]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
Debug = Annotated[bool, typer.Option("--debug", help="Show a traceback on errors.")]
Version = Annotated[
    bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
]
