"""Lengths and areas on the WGS 84 ellipsoid, and the way from longitude and latitude to a file's system."""

from pathlib import Path

import numpy as np
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError

from geo.arrays import Floats
from geo.errors import MapDataError

WGS84 = Geod(ellps="WGS84")
METRES_PER_DEGREE = 111_320.0


def geocentric(lon: Floats, lat: Floats) -> Floats:
    """Positions in metres from the Earth's centre, with x, y and z on a new last axis."""
    lon, lat = np.radians(lon), np.radians(lat)
    normal = WGS84.a / np.sqrt(1 - WGS84.es * np.sin(lat) ** 2)
    ring = normal * np.cos(lat)
    return np.stack([ring * np.cos(lon), ring * np.sin(lon), normal * (1 - WGS84.es) * np.sin(lat)], axis=-1)


def equal_area_km(lonlat: Floats) -> Floats:
    """Rows of longitude and latitude on the cylindrical equal-area map, where areas are true km²."""
    sine, eccentricity = np.sin(np.radians(lonlat[:, 1])), np.sqrt(WGS84.es)
    height = sine / (1 - WGS84.es * sine**2) + np.arctanh(eccentricity * sine) / eccentricity
    return np.column_stack([np.radians(lonlat[:, 0]), height * (1 - WGS84.es) / 2]) * WGS84.a / 1000


def circle(lon: float, lat: float, radius_m: float, *, vertices: int = 180) -> tuple[Floats, Floats]:
    """A polygon with the area of a geodesic circle. Its longitudes run on past ±180° without a jump."""
    step = 2 * np.pi / vertices
    radius_m *= np.sqrt(step / np.sin(step))
    ones = np.ones(vertices)
    bearings = np.linspace(0, 360, vertices, endpoint=False)
    ring_lon, ring_lat, _ = WGS84.fwd(lon * ones, lat * ones, bearings, radius_m * ones)
    return unwrapped(ring_lon, lon), ring_lat


def unwrapped(lon: Floats, near: float | Floats, *, turn: float = 360.0) -> Floats:
    """The same meridians, numbered within half a turn of `near`."""
    return lon - turn * np.round((lon - near) / turn)


class Projection:
    """Longitude and latitude to a coordinate system and back.

    Degrees, Mercator, Mollweide and their like cut the world along a meridian, and a file may run on past
    the cut. There a place has one position for each turn around the globe, and `turns` lists those to try.
    """

    def __init__(self, path: Path, crs: CRS) -> None:
        base = crs.geodetic_crs or crs
        try:
            self._to_base = Transformer.from_crs("EPSG:4326", base, always_xy=True)
            self._to_map = Transformer.from_crs(base, crs, always_xy=True, force_over=True)
            self._turn = round(2 * np.pi / base.axis_info[0].unit_conversion_factor, 6)
            self.turns = (0, -1, 1) if self._repeats() else (0,)
            if len(self.turns) == 1:
                self._to_map = Transformer.from_crs(base, crs, always_xy=True)
        except ProjError as error:
            raise MapDataError(
                f"{path}: its coordinate system {crs.name!r} cannot be converted to longitude and latitude. "
                "Correct it, or export the file in another system."
            ) from error
        factor = crs.axis_info[0].unit_conversion_factor
        self.unit_m = factor * WGS84.a if crs.is_geographic else factor

    def forward(self, lon: Floats, lat: Floats, *, near: float, turn: int = 0) -> tuple[Floats, Floats]:
        """Positions of places that lie around the longitude `near`, with no jump between them."""
        x, y = self._to_base.transform(lon, lat)
        if len(self.turns) > 1:
            x = unwrapped(x, near * self._turn / 360, turn=self._turn) + turn * self._turn
        return self._to_map.transform(x, y)

    def inverse(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Longitude and latitude; infinite where the position is off the globe."""
        base_x, base_y = self._to_map.transform(x, y, direction="INVERSE")
        return self._to_base.transform(base_x, base_y, direction="INVERSE")

    def _repeats(self) -> bool:
        x, y = self._to_map.transform(np.linspace(-1.1, 1.1, 8) * self._turn, np.full(8, 40.0))
        if not np.isfinite([x, y]).all():
            return False
        steps = np.diff(x)
        return bool(np.allclose(steps, steps[0]) and np.allclose(y, y[0]))
