"""Made-up population files with known answers."""

import geopandas
import numpy as np
import rasterio
import shapely
from pyproj import Geod, Transformer
from rasterio import Affine

from geo.population import PopulationSource, density_near, people_within

GEOD = Geod(ellps="WGS84")
UTM = "EPSG:32632"
LON, LAT = 9.0, 50.0


def write(path, values, transform, crs=UTM, **options):
    bands = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    count, height, width = bands.shape
    profile = {"driver": "GTiff", "count": count, "height": height, "width": width, "dtype": bands.dtype}
    with rasterio.open(path, "w", crs=crs, transform=transform, **profile | options) as file:
        file.write(bands)
    return path


def source(*paths, **options):
    return PopulationSource(paths=paths, **options)


def centred(cell, size, crs=UTM, lon=LON, lat=LAT, angle=0):
    """The transform of a square grid around a place."""
    x, y = Transformer.from_crs(4326, crs, always_xy=True, force_over=True).transform(lon, lat)
    turned = Affine.translation(x, y) @ Affine.rotation(angle)
    return turned @ Affine.scale(cell, -cell) @ Affine.translation(-size / 2, -size / 2)


def uniform(transform, shape, crs=UTM, lon=LON, lat=LAT):
    """Counts for 1,000 people/km², with cell areas from an equal-area map centred on the place."""
    rows, columns = np.indices(np.add(shape, 1))
    local = f"+proj=laea +lon_0={lon} +lat_0={lat} +datum=WGS84"
    x, y = Transformer.from_crs(crs, local, always_xy=True).transform(*(transform @ (columns, rows)))
    doubled = (x[1:, 1:] - x[:-1, :-1]) * (y[1:, :-1] - y[:-1, 1:])
    doubled -= (y[1:, 1:] - y[:-1, :-1]) * (x[1:, :-1] - x[:-1, 1:])
    return np.abs(doubled) / 2e3


def scattered(metres, count=12, lon=LON, lat=LAT):
    random = np.random.default_rng(1)
    bearings, distances = random.uniform(0, 360, count), metres * np.sqrt(random.random(count))
    return GEOD.fwd(np.full(count, lon), np.full(count, lat), bearings, distances)[:2]


def towns(size=100):
    random = np.random.default_rng(2)
    return random.gamma(0.5, 20, (size, size)).astype(np.float32)


def assert_uniform(population, lon, lat, radii, tolerance=1e-3):
    found = density_near(population, lon, lat, radii)
    assert found.covered.all()
    assert found.warnings == ()
    np.testing.assert_allclose(found.per_km2, 1000, rtol=tolerance)
    exact = people_within(population, lon[:2], lat[:2], radii)
    assert exact.covered.all()
    np.testing.assert_allclose(exact.people.T / (np.pi * np.square(radii)), 1e-3, rtol=tolerance)


def squares(transform, shape):
    """The cells of a north-up grid as polygons, row by row."""
    rows, columns = np.indices(shape).reshape(2, -1)
    return shapely.box(*(transform @ (columns, rows + 1)), *(transform @ (columns + 1, rows)))


def write_layer(path, shapes, values, crs=UTM, *, to_crs=None, column="population", **options):
    frame = geopandas.GeoDataFrame({column: values}, geometry=list(shapes), crs=crs)
    (frame.to_crs(to_crs) if to_crs else frame).to_file(path, **options)
    return path
