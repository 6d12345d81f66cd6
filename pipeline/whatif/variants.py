"""The grid of variants of a sweep."""

import itertools
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pipeline.errors import InputError, collecting
from pipeline.study import Study, parse_override

MOST_VARIANTS = 10_000
# Quoted text, a bracket, a comma, or a run of anything else.
_TOKEN = re.compile(r"""(?<![^\s,=\[{])(?:"(?:[^"\\]|\\.)*"|'[^']*')|[\[\]{},]|[^\[\]{},\s=]+|.""")


@dataclass(frozen=True)
class Variant:
    values: dict[str, Any]
    study: Study

    @property
    def cells(self) -> dict[str, Any]:
        """The values as they stand in a table."""
        return {key: cell(value) for key, value in self.values.items()}

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.cells.items())


def cell(value: Any) -> Any:
    if isinstance(value, bool | list | tuple | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return value if isinstance(value, int | float) else "unset" if value is None else str(value)


def parse_vary(options: Sequence[str]) -> dict[str, list[Any]]:
    """Read each `KEY=V1,V2`. A comma inside brackets or quotes belongs to its value."""
    vary: dict[str, list[Any]] = {}
    for option in options:
        key, _ = parse_override(option)
        parts, depth = [""], 0
        for token in _TOKEN.findall(option.partition("=")[2]):
            depth += (token in ("[", "{")) - (token in ("]", "}"))
            if token == "," and depth == 0:
                parts.append("")
            else:
                parts[-1] += token
        if key in vary or not all(part.strip() for part in parts):
            fault = "is given twice" if key in vary else "has an empty value"
            raise InputError(f"--vary {key} {fault}. Write it once, like scale.demand=0.8,1,1.2.")
        vary[key] = [parse_override(f"{key}={part}")[1] for part in parts]
    return vary


def make_variants(study: Study, vary: Mapping[str, Sequence[Any]]) -> list[Variant]:
    """Every combination, with the last key changing fastest. All are validated before any is solved."""
    if not vary or any(isinstance(values, str) or not len(values) for values in vary.values()):
        raise InputError("A sweep needs a key with a list of values, such as --vary scale.demand=0.8,1,1.2.")
    # numpy's numbers become Python's, and a value given twice counts once.
    plain = {key: [v.item() if hasattr(v, "item") else v for v in values] for key, values in vary.items()}
    distinct = [list({cell(value): value for value in values}.values()) for values in plain.values()]
    if (count := math.prod(map(len, distinct))) > MOST_VARIANTS:
        raise InputError(
            f"The sweep has {count:,} variants; the limit is {MOST_VARIANTS:,}. Vary fewer values."
        )
    variants: list[Variant] = []
    problems: list[str] = []
    for combination in itertools.product(*distinct):
        values = dict(zip(vary, combination, strict=True))
        with collecting(problems):
            variants.append(Variant(values, study.with_overrides(values)))
    if problems:
        raise InputError(*problems)
    if not any(variant.study.settings.models for variant in variants):
        raise InputError(f"{study.path.name} has no model to sweep. Add a section such as [depots].")
    return variants
