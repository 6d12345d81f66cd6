"""The [hierarchy] section."""

from typing import Annotated

from pydantic import Field

from pipeline.study.fields import Count, ModelSection, Name, NonNegative, Section, Texts


class Level(Section):
    """One table for each level at which a site can open."""

    max_open: Count | None = None
    """The most sites at this level; no limit if absent."""


class Service(Section):
    """One table for each service."""

    levels: Texts
    """The levels that offer it."""


class Hierarchy(ModelSection):
    """Open sites at several levels, for several services, with ranked backups."""

    depth: Annotated[Count, Field(ge=1)] = 2
    """The most sites in one chain."""
    max_minutes: NonNegative | None = None
    """The longest trip from a customer to a site of its chain."""
    hazmat: Name | None = None
    """The material; needed if the study has several."""
    levels: dict[Name, Level]
    services: dict[Name, Service]

    @property
    def qualifiers(self) -> tuple[str, ...]:
        return (*self.levels, *self.services)
