"""Tiles of the globe, and the gridded density that a source gives for one of them.

Tiles are fixed on the globe, so that the value at a point does not depend on the other points asked for.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from geo.arrays import Bools, Floats, Ints
from geo.earth import metres_per_degree

Grid = NDArray[np.float32]


@dataclass(frozen=True)
class Box:
    """A range of longitude and latitude, which may run past ±180°."""

    west: float
    south: float
    east: float
    north: float

    @property
    def centre(self) -> tuple[float, float]:
        return (self.west + self.east) / 2, (self.south + self.north) / 2

    def grown(self, metres: float) -> "Box":
        """The box that holds everything within a distance of this one."""
        rise = metres / metres_per_degree(0)[1]
        south, north = max(self.south - rise, -89.9), min(self.north + rise, 89.9)
        run = metres / metres_per_degree(max(-south, north))[0]
        return Box(self.west - run, south, self.east + run, north)

    def lattice(self) -> tuple[Floats, Floats]:
        """Five by five places from corner to corner."""
        steps = np.arange(25)
        return (
            self.west + (self.east - self.west) * (steps % 5) / 4,
            self.south + (self.north - self.south) * (steps // 5) / 4,
        )


@dataclass(frozen=True)
class Patch:
    """People per km² on a grid, and some points placed on it. Nobody lives beyond the grid."""

    per_km2: Grid
    origin: tuple[int, int]  # the column and row of the first cell
    columns: Floats
    rows: Floats
    cells_per_metre: Floats  # [column or row, east or north]


class Surface(Protocol):
    """An open population source."""

    def focus(self, boxes: Iterable[Box]) -> None:
        """Get ready for questions within these boxes. It comes before `patches` and `people`."""

    def cell_m(self, wanted_m: float) -> float:
        """The size of the finest cells in the patches that come of asking for cells of `wanted_m`."""

    def patches(
        self, tile: Box, lon: Floats, lat: Floats, *, reach_m: float, cell_m: float
    ) -> tuple[Bools, list[Patch]]:
        """Which of a tile's points the source covers, and patches that add up to the density around them."""

    def people(self, lon: float, lat: float, radii_m: Floats) -> tuple[bool, Floats]:
        """Whether the source covers a point, and the people within each radius of it."""

    def warnings(self) -> tuple[str, ...]:
        """What was doubtful in the data read so far."""

    def close(self) -> None:
        """Release the files."""


def tiles_of(lon: Floats, lat: Floats, degrees: float) -> Iterator[tuple[Box, Ints]]:
    """Each roughly square tile that holds points, with their indices, row by row from the south."""
    keys = np.empty(len(lon), np.int64)
    most_columns = int(360 / degrees) + 1
    widths = 360 / np.ceil(
        (most_columns - 1)
        * np.abs(np.cos(np.radians((np.arange(int(180 / degrees) + 1) + 0.5) * degrees - 90)))
    )
    for start in range(0, len(lon), 65_536):
        part = slice(start, start + 65_536)
        rows = ((lat[part] + 90) / degrees).astype(np.int64)
        keys[part] = rows * most_columns + ((lon[part] + 180) / widths[rows]).astype(np.int64)
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    for members, key in _runs(order, keys):
        row, column = divmod(key, most_columns)
        west, south = column * widths[row] - 180, row * degrees - 90
        yield Box(west, south, west + widths[row], south + degrees), members


def _runs(order: Ints, sorted_keys: Ints) -> list[tuple[Ints, int]]:
    if not len(order):
        return []
    starts = np.flatnonzero(sorted_keys[1:] != sorted_keys[:-1]) + 1
    return list(zip(np.split(order, starts), sorted_keys[np.append(0, starts)].tolist(), strict=True))
