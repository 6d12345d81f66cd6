"""The kinds of value in a study file."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


class Section(BaseModel):
    """A TOML table. The docstring under each key is its entry in docs/study.md."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
        use_attribute_docstrings=True,
    )


class ModelSection(Section):
    """The settings of the model whose module in `pipeline.planners` has the section's name."""

    @property
    def qualifiers(self) -> tuple[str, ...]:
        """The section's own names that may follow a colon in a table's header."""
        return ()

    @property
    def files(self) -> dict[str, str]:
        """The keys that name input files, with their values."""
        return {}


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _printable(text: str) -> str:
    if not text or any(ord(character) < 32 for character in text):
        raise ValueError(r"must not be empty or hold a control character; write \ in a path as /")
    return text


def _fit_for_columns(name: str) -> str:
    if ":" in name:
        raise ValueError("must not hold a colon, which joins it to a column's name")
    return name


Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0, le=1e15)]
NonNegative = Annotated[Number, Field(ge=0, le=1e15)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0, le=10**9)]
Text = Annotated[str, AfterValidator(_printable)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(_as_list)]
Name = Annotated[Text, AfterValidator(_fit_for_columns)]
