"""The text of a new study, with what was assumed or left out in its comments."""

import json
import shlex
import textwrap
from typing import Any

from geo.osm.features import Tag
from pipeline.starter.stops import Chosen
from pipeline.starter.tables import one_line

_WIDTH = 108
_REMARKS = {
    "population.outside": "roads beyond the data stop the run, as zero risk would attract every route",
    "hazmat.petrol.radius_m": "how far a release reaches",
    "hazmat.petrol.truckload": "units of demand in one truck",
    "hazmat.petrol.cost_per_hour": "for one truck",
    "hazmat.petrol.tunnel_code": "ADR code, B to E",
    "depots.budget_slack": "spend up to this share more than the cheapest plan, to lower risk",
}
_INTRODUCTIONS = {
    "hazmat.petrol": "These values are assumptions. Replace them with those of your material.",
    "tables": "Every amount in these tables is a PLACEHOLDER: demands, capacities, costs, penalties and "
    "failure probabilities. Replace them before you rely on a plan.",
}


def study_text(file_name: str, document: dict[str, Any], notes: dict[str, list[str]]) -> str:
    """`notes` holds comments for each section."""
    lines = _comment(
        f"Made by hazplan init. Edit it and its tables, then: hazplan run {shlex.quote(file_name)}"
    )
    lines += [f"{key} = {_value(value)}" for key, value in document.items() if not isinstance(value, dict)]
    for name, table in document.items():
        if not isinstance(table, dict):
            continue
        for title, keys in (
            [(f"hazmat.{k}", v) for k, v in table.items()] if name == "hazmat" else [(name, table)]
        ):
            lines += ["", f"[{title}]"]
            for note in filter(None, [_INTRODUCTIONS.get(title), *notes.get(title, ())]):
                lines += _comment(note)
            for key, value in keys.items():
                remark = _REMARKS.get(f"{title}.{key}")
                lines.append(f"{key} = {_value(value)}" + (f"  # {remark}" if remark else ""))
    return "\n".join(lines) + "\n"


def table_note(what: str, tags: list[Tag], chosen: Chosen) -> str:
    """How the rows of one table came about."""
    mapped = sum(bool(stop.place.tags) for stop in chosen.stops)
    note = f"{what}: {mapped} of the {chosen.found:,} places tagged {tag_names(tags)} in the region."
    if not chosen.found:
        note = f"{what}: nothing in the region is tagged {tag_names(tags)}."
    if left_out := [f"{count:,} {reason}" for reason, count in chosen.left_out.items() if count]:
        note += f" Left out: {'; '.join(left_out)}."
    if stand_ins := len(chosen.stops) - mapped:
        note += f" For want of such places, {stand_ins} row(s) are stand-ins: mere points on a road."
    return note


def tag_names(tags: list[Tag]) -> str:
    return " or ".join(f"{key}={value or '*'}" for key, value in tags)


def _comment(text: str) -> list[str]:
    return [
        f"# {line}"
        for line in textwrap.wrap(one_line(text), _WIDTH, break_long_words=False, break_on_hyphens=False)
    ]


def _value(value: Any) -> str:
    # JSON's strings, numbers and lists are TOML's too, except that TOML refuses a bare DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
