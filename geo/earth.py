"""Distances on the Earth, free of any map projection, so that they hold across zones and 180°."""

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from geo.arrays import Floats

if TYPE_CHECKING:
    from pyproj import Geod

MEAN_RADIUS_KM = 6371.0088
_EQUATORIAL_RADIUS_M = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


@cache
def _wgs84() -> "Geod":
    from pyproj import Geod

    return Geod(ellps="WGS84")


def distance_m(lon: ArrayLike, lat: ArrayLike, to_lon: ArrayLike, to_lat: ArrayLike) -> Floats:
    """Geodesic distance on the WGS 84 ellipsoid."""
    ends = np.broadcast_arrays(lon, lat, to_lon, to_lat)
    # pyproj takes an array of one for a scalar, and numpy warns of that.
    flat: list[Any] = [end.ravel().tolist() if end.size == 1 else end.ravel().astype(float) for end in ends]
    return np.reshape(np.asarray(_wgs84().inv(*flat)[2], dtype=np.float64), ends[0].shape)


def wrap_degrees(lon: Floats) -> Floats:
    """Bring longitudes, or their differences, into ±180°."""
    return np.where(np.abs(lon) > 180, (lon + 180) % 360 - 180, lon)


def metres_per_degree(lat: float) -> tuple[float, float]:
    """The length of a degree eastward and northward at one latitude."""
    angle = np.radians(lat)
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(angle) ** 2
    degree = np.radians(_EQUATORIAL_RADIUS_M)
    east = degree * max(np.cos(angle), 1e-6) / np.sqrt(flattening)
    return float(east), float(degree * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5)


def unit_vectors(lon: Floats, lat: Floats) -> Floats:
    """Points on the unit sphere, one row each."""
    east, north = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def great_circle_km(start: Floats, end: Floats) -> Floats:
    """Distance between unit vectors on the sphere of mean radius."""
    chord = np.linalg.norm(start - end, axis=-1)
    return 2 * MEAN_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))


def great_circle_points(start: Floats, end: Floats, fraction: Floats) -> tuple[Floats, Floats]:
    """Longitude and latitude part of the way between unit vectors."""
    angle = np.maximum(great_circle_km(start, end) / MEAN_RADIUS_KM, 1e-12)
    point = np.sin((1 - fraction) * angle)[..., None] * start + np.sin(fraction * angle)[..., None] * end
    x, y, z = np.moveaxis(point, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
