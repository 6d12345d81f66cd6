"""Find the local file behind every key of a study that names one, and say what it is."""

import os
from dataclasses import dataclass
from pathlib import Path

from geo.vector import companion_files
from pipeline.cache import file_sha256
from pipeline.errors import InputError, collecting
from pipeline.progress import Progress
from pipeline.study import Study

OSM_CREDIT = "© OpenStreetMap contributors, ODbL 1.0"


@dataclass(frozen=True)
class Source:
    path: Path
    layer: str | None = None
    credit: str | None = None


# By study key, such as "roads.osm". Only keys that the study sets are present.
Sources = dict[str, tuple[Source, ...]]


def named_files(study: Study) -> dict[str, tuple[str, ...]]:
    """What each key that names input files says."""
    settings = study.settings
    roads, tables, population = settings.roads, settings.tables, settings.population
    named: dict[str, tuple[str, ...] | str | None] = {
        "region.boundary": settings.region.boundary if roads.osm else None,
        "roads.osm": roads.osm,
        "roads.links": roads.links,
        "roads.matrix": roads.matrix,
        "roads.closed": roads.closed,
        "population.source": population.source if population else None,
        "tables.sites": tables.sites,
        "tables.customers": tables.customers,
    }
    for model, section in settings.models.items():
        named |= {f"{model}.{key}": value for key, value in section.files.items()}
    return {key: (value,) if isinstance(value, str) else value for key, value in named.items() if value}


def find_sources(study: Study, data_dir: Path | None, progress: Progress, problems: list[str]) -> Sources:
    """A key whose file is missing is left out, and adds to `problems`."""
    sources: Sources = {}
    for key, values in named_files(study).items():
        with collecting(problems):
            sources[key] = tuple(_local_source(study, key, value) for value in values)
    return sources


def describe_inputs(study: Study, sources: Sources) -> dict[str, dict[str, str]]:
    """The `inputs` of the summary: every file that the result depends on, with its SHA-256."""
    inputs = {"study": {"path": study.path.name, "sha256": file_sha256(study.path)}}
    for key, found in sources.items():
        files = [(file, source) for source in found for file in companion_files(source.path)]
        for number, (file, source) in enumerate(files, start=1):
            entry = {"path": _relative(file, study.path.parent), "sha256": file_sha256(file)}
            if source.credit and file == source.path:
                entry["credit"] = source.credit
            inputs[key if number == 1 else f"{key}.{number}"] = entry
    return inputs


def _local_source(study: Study, key: str, value: str) -> Source:
    try:
        path, layer = study.locate(value)
        state = "" if path.is_file() else "is not a file" if path.exists() else "does not exist"
    except OSError as error:
        path, layer, state = Path(value), None, f"cannot be opened ({error.strerror})"
    if state:
        raise InputError(
            f"{study.path.name}: {key} names {path}, which {state}. Paths start at the study file."
        )
    population = study.settings.population
    credits = {"roads.osm": OSM_CREDIT, "population.source": population.credit if population else None}
    return Source(path, layer, credits.get(key))


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # another drive
        return path.as_posix()
