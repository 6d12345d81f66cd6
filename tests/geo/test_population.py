"""Population from rasters: right values on any grid, anywhere."""

import csv
import json
import tracemalloc

import numpy as np
import pytest
import rasterio
from pyproj import Transformer
from rasterio import Affine
from rasterio.windows import Window

from geo.errors import MapDataError
from geo.population import density_image, density_near, people_within
from geo.population.discs import Ellipse, cell_shares
from tests.geo.population_files import (
    GEOD,
    LAT,
    LON,
    UTM,
    assert_uniform,
    centred,
    scattered,
    source,
    towns,
    uniform,
    write,
)


@pytest.mark.parametrize("lat", [0, 65])
@pytest.mark.parametrize(
    ("crs", "cell", "lon"),
    [
        ("EPSG:4326", 0.004, -21),
        ("ESRI:54009", 300, -21),
        ("ESRI:54009", 400, 150),
        ("EPSG:32627", 200, -21),
        ("EPSG:3857", 400, -21),
        ("EPSG:4326", 0.004, 180),
        ("EPSG:4326", 0.004, -180),
        ("EPSG:4326", 0.004, 300),
        ("EPSG:3857", 400, 180),
        ("EPSG:32660", 200, 180),
        ("EPSG:32627", 200, -3),
    ],
)
def test_uniform_density_in_any_system(tmp_path, crs, cell, lon, lat):
    transform = centred(cell, 180, crs, lon, lat)
    path = write(tmp_path / "p.tif", uniform(transform, (180, 180), crs, lon, lat), transform, crs)
    assert_uniform(source(path), *scattered(2000, lon=lon, lat=lat), [25, 500, 10_000])


@pytest.mark.parametrize(
    ("crs", "cell", "lon", "lat"),
    [("EPSG:2263", 300, -74, 40.7), ("EPSG:27700", 100, -1, 52), ("EPSG:3338", 100, 178, 52)],
)
def test_uniform_density_on_national_grids(tmp_path, crs, cell, lon, lat):
    x, y = Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    transform = Affine(cell, 0, x - 30 * cell, 0, -cell, y + 30 * cell)
    path = write(tmp_path / "p.tif", uniform(transform, (60, 60), crs, lon, lat), transform, crs)
    assert_uniform(source(path), *scattered(1000, lon=lon, lat=lat), [25, 800])


@pytest.mark.parametrize(
    ("crs", "cell", "size", "radii"), [("EPSG:4326", 1, 3, [25, 10_000]), (UTM, 5, 500, [25, 1000])]
)
def test_cells_far_larger_or_smaller_than_the_circle(tmp_path, crs, cell, size, radii):
    transform = centred(cell, size, crs)
    path = write(tmp_path / "p.tif", uniform(transform, (size, size), crs), transform, crs)
    assert_uniform(source(path), *scattered(radii[-1] / 5), radii)


@pytest.mark.parametrize(("west", "width"), [(-180, 720), (0, 720), (-180.25, 721)])
@pytest.mark.parametrize("lon", [0, 180])
def test_a_global_raster_has_no_seam(tmp_path, west, width, lon):
    path = write(
        tmp_path / "p.tif", np.full((40, width), 1000.0), Affine(0.5, 0, west, 0, -0.5, 70), "EPSG:4326"
    )
    assert_uniform(source(path, unit="per_km2"), *scattered(6000, lon=lon, lat=65), [25, 10_000])


def test_the_corners_of_a_mollweide_world_are_not_counted(tmp_path):
    transform = Affine(2000, 0, -18_042_000, 0, -2000, 2_200_000)
    path = write(tmp_path / "p.tif", np.full((100, 18_042), 1000, np.int16), transform, "ESRI:54009")
    lon, lat = scattered(6000, lon=180, lat=17)
    found = density_near(source(path, unit="per_km2"), lon, lat, [10_000])
    np.testing.assert_allclose(found.per_km2, 1000, rtol=0.005)


@pytest.mark.parametrize(
    ("crs", "cell", "angle", "radius"),
    [
        ("EPSG:4326", 0.001, 0, 500),
        ("ESRI:54009", 100, 0, 500),
        ("ESRI:54009", 1000, 0, 250),
        ("EPSG:3057", 100, 30, 500),
        ("EPSG:3057", 10, 0, 1000),
    ],
)
def test_totals_are_kept(tmp_path, crs, cell, angle, radius):
    values = np.array([[900.0, 0], [60, 40]])
    path = write(tmp_path / "p.tif", values, centred(cell, 2, crs, -21, 65, angle), crs)
    lon, lat = np.meshgrid(np.linspace(-21.04, -20.96, 250), np.linspace(64.98, 65.02, 250))
    area, _ = GEOD.polygon_area_perimeter(
        lon[[0, 0, 1, 1], [0, 1, 1, 0]], 65 + np.array([0, 0, 1, 1]) * 0.04 / 249
    )
    assert density_near(source(path), lon, lat, [radius]).per_km2.sum() * area / 1e6 == pytest.approx(
        1000, 0.005
    )
    assert people_within(source(path), [-21], [65], [5000]).people[0, 0] == pytest.approx(1000, 1e-4)


@pytest.mark.parametrize(
    ("crs", "cell", "angle"), [("EPSG:4326", 0.002, 0), ("ESRI:54009", 100, 0), (UTM, 100, 25)]
)
def test_densities_agree_with_exact_fractions(tmp_path, crs, cell, angle):
    place = (LON, LAT) if crs == UTM else (120, 60)
    population = source(write(tmp_path / "p.tif", towns(), centred(cell, 100, crs, *place, angle), crs))
    lon, lat = scattered(1500, 10, *place)
    radii = np.array([25, 150, 800, 6000])
    exact = people_within(population, lon, lat, radii).people / (np.pi * radii[:, None] ** 2 / 1e6)
    np.testing.assert_allclose(density_near(population, lon, lat, radii).per_km2, exact, rtol=0.01, atol=1)


def test_shares_of_a_circle_by_hand():
    shares = cell_shares(np.array([-1, 0.5, 1]), np.array([-1.0, 0, 1]), Ellipse(1, 1, 0))
    segment = (np.pi / 3 - np.sqrt(3) / 4) / np.pi
    np.testing.assert_allclose(shares, [[(1 - segment) / 2, segment / 2]] * 2)


def test_south_up_transposed_and_scaled_copies_read_alike(tmp_path):
    values, transform = towns().round(), centred(100, 100)
    scaled = write(tmp_path / "scaled.tif", (values * 10 + 50).astype(np.int16), transform)
    with rasterio.open(scaled, "r+") as file:
        file.scales, file.offsets = (0.1,), (-5,)
    copies = [
        source(scaled),
        source(write(tmp_path / "up.tif", values[::-1], transform @ Affine(1, 0, 0, 0, -1, 100))),
        source(write(tmp_path / "turned.tif", values.T, transform @ Affine(0, 1, 0, 1, 0, 0))),
        source(write(tmp_path / "bands.tif", [values * 0, values], transform), band=2),
        source(write(tmp_path / "bare.tif", values, transform, None), crs=UTM),
        source(write(tmp_path / "text.asc", values, transform, driver="AAIGrid")),
    ]
    question = (*scattered(3000), [25, 800])
    expected = density_near(source(write(tmp_path / "p.tif", values, transform)), *question).per_km2
    for copy in copies:
        found = density_near(copy, *question)
        np.testing.assert_allclose(found.per_km2, expected, rtol=1e-4)
        assert found.warnings == ()


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize(
    ("fill", "dtype"),
    [
        *((fill, "float32") for fill in (-99999, -200, -3.4e38, np.nan, np.inf, 3.4e38, 9.96921e36, 99999)),
        (-1.7e308, "float64"),
        (65535, "uint16"),
        (2**31 - 1, "int32"),
    ],
)
def test_nodata_is_nobody_and_warns_unless_declared(tmp_path, fill, dtype, declared):
    values = np.array([[fill, 30], [fill, fill]], dtype)
    population = source(write(tmp_path / "p.tif", values, centred(100, 2), nodata=fill if declared else None))
    near, within = (ask(population, [LON], [LAT], [1000]) for ask in (density_near, people_within))
    assert (near.per_km2[0, 0] * np.pi, within.people[0, 0]) == pytest.approx((30, 30), 1e-3)
    for found in (near, within):
        assert found.covered.all()
        assert ["not declared as nodata" in text for text in found.warnings] == [True] * (not declared)


@pytest.mark.parametrize(
    ("value", "cell", "doubt"), [(9999, 1000, "exactly 9999"), (50_000, 100, "population.unit")]
)
def test_doubtful_values_are_counted_with_a_warning(tmp_path, value, cell, doubt):
    path = write(tmp_path / "p.tif", np.full((2, 2), value, np.float32), centred(cell, 2))
    found = people_within(source(path), [LON], [LAT], [2000])
    assert found.people[0, 0] == pytest.approx(4 * value, 1e-4)
    assert doubt in found.warnings[0]


def test_masked_cells_are_nobody(tmp_path):
    path = write(tmp_path / "p.tif", np.full((2, 2), 10.0), centred(100, 2))
    with rasterio.open(path, "r+") as file:
        file.write_mask(np.array([[True, False], [False, False]]))
    assert people_within(source(path), [LON], [LAT], [500]).people[0, 0] == pytest.approx(10, 1e-4)


def test_points_beyond_the_extent_are_not_covered_but_see_those_within_reach(tmp_path):
    population = source(write(tmp_path / "p.tif", np.full((2, 2), 10.0), centred(100, 2)))
    lon, lat = [LON, LON, LON, LON - 180, 100], [LAT + 0.0008, LAT + 0.001, LAT + 1, -LAT, 0]
    near, within = (ask(population, lon, lat, [1000]) for ask in (density_near, people_within))
    assert near.covered.tolist() == within.covered.tolist() == [True, False, False, False, False]
    np.testing.assert_allclose(
        [near.per_km2[0] * np.pi, within.people[0]], [[40, 40, 0, 0, 0]] * 2, rtol=1e-3
    )


@pytest.mark.parametrize("radius", [25, 150, 800, 6000])
def test_density_is_exactly_zero_where_nobody_is_within_reach(tmp_path, radius):
    values = np.full((141, 141), -200.0)
    values[70, 70] = 15_000
    transform = centred(100, 141)
    lon, lat = scattered(1.3 * radius + 100, 4000)
    x, y = Transformer.from_crs(4326, UTM, always_xy=True).transform(lon, lat)
    gap = np.hypot(*(np.abs(np.array(~transform @ (x, y)) - 70.5) - 0.5).clip(0)) * 100
    found = density_near(
        source(write(tmp_path / "p.tif", values, transform, nodata=-200)), lon, lat, [radius]
    )
    assert found.covered[gap < 6900].all()
    assert (found.per_km2[0, gap > 1.002 * radius] == 0).all()
    assert (found.per_km2[0, gap < 0.998 * radius] > 0).all()


def test_a_value_does_not_depend_on_the_other_questions(tmp_path):
    population = source(write(tmp_path / "p.tif", towns(300), centred(0.001, 300, "EPSG:4326"), "EPSG:4326"))
    lon, lat = scattered(9000, 3000)
    radii = [5000, 25, 800, 25]
    together = density_near(population, lon, lat, radii).per_km2
    for point, radius in enumerate(radii):
        alone = density_near(population, lon[[point]], lat[[point]], [radius]).per_km2
        assert alone[0, 0] == pytest.approx(together[point, point], 1e-5)
    assert density_near(population, [], [], radii).per_km2.shape == (4, 0)


@pytest.mark.parametrize("layout", ["abutting", "overlapping", "masked"])
def test_tiles_count_each_person_once(tmp_path, layout):
    values, transform = towns(), centred(100, 100)
    end, start = (50, 50) if layout == "abutting" else (60, 40)
    west = values[:, :end].copy()
    if layout == "masked":
        west[:, 50:] = -1
    tiles = source(
        write(tmp_path / "west.tif", west, transform, nodata=-1),
        write(tmp_path / "east.tif", values[:, start:], transform @ Affine.translation(start, 0)),
        tmp_path / "west.tif",
    )
    whole = source(write(tmp_path / "whole.tif", values, transform))
    question = (*scattered(1200), [25, 800])
    found = density_near(tiles, *question)
    assert found.covered.all()
    assert found.warnings == ()
    np.testing.assert_allclose(found.per_km2, density_near(whole, *question).per_km2, rtol=1e-4)
    np.testing.assert_allclose(
        people_within(tiles, *question).people, people_within(whole, *question).people, 1e-4
    )


def test_more_tiles_than_may_be_open(tmp_path):
    corner = centred(100, 7)
    tiles = [
        write(tmp_path / f"{x}{y}.tif", np.ones((1, 1)), corner @ Affine.translation(x, y))
        for x, y in np.ndindex(7, 7)
    ]
    np.testing.assert_allclose(density_near(source(*tiles), [LON], [LAT], [1000]).per_km2, 49 / np.pi, 1e-3)


def test_overlapping_tiles_in_two_utm_zones(tmp_path):
    paths = []
    for crs, lon in (("EPSG:32632", 11.95), ("EPSG:32633", 12.05)):
        transform = centred(100, 100, crs, lon)
        paths.append(write(tmp_path / f"{lon}.tif", uniform(transform, (100, 100), crs, lon), transform, crs))
    assert_uniform(source(*paths), *scattered(2500, 300, lon=12), [500, 1500], tolerance=0.015)


def test_the_first_file_counts_where_two_disagree(tmp_path):
    city = write(tmp_path / "city.tif", np.full((10, 10), 5.0), centred(100, 10))
    country = write(tmp_path / "country.tif", np.full((3, 3), 100.0), centred(1000, 3))
    found = people_within(source(city, country), [LON], [LAT], [3000])
    assert found.people[0, 0] == pytest.approx(500 + 800, 1e-4)
    assert "country.tif: overlaps" in found.warnings[0]


def test_only_a_window_of_a_global_raster_is_read(tmp_path):
    path = tmp_path / "world.tif"
    profile = {"width": 432_000, "height": 216_000, "count": 1, "dtype": "float32", "crs": "EPSG:4326"}
    layout = {"tiled": True, "blockxsize": 1024, "blockysize": 1024, "sparse_ok": True, "compress": "lzw"}
    with rasterio.open(
        path, "w", transform=Affine(1 / 1200, 0, -180, 0, -1 / 1200, 90), **profile, **layout
    ) as file:
        file.write(np.full((2, 2), 25, np.float32), 1, window=Window(189 * 1200, 40 * 1200, 2, 2))
    tracemalloc.start()
    found = density_near(source(path), [LON, -70], [LAT, -30], [1000])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    np.testing.assert_allclose(found.per_km2, [[100 / np.pi, 0]], 0.005)
    assert peak < 50e6


def test_a_grid_too_fine_for_the_radius_is_refused(tmp_path):
    path = write(tmp_path / "p.tif", np.ones((4, 4)), centred(0.5, 4))
    for ask in (density_near, people_within):
        with pytest.raises(MapDataError, match=r"p\.tif.*limit of 40,000,000.*gdalwarp"):
            ask(source(path), [LON], [LAT], [10_000])


@pytest.mark.parametrize(("lon", "pixels"), [(LON, 20), (LON, 300), (180, 40)])
def test_the_image_is_north_up_and_keeps_the_people(tmp_path, lon, pixels):
    values = towns(60)
    values[30:], values[:, 30:] = 0, 0
    path = write(tmp_path / "p.tif", values, centred(0.001, 60, "EPSG:4326", lon), "EPSG:4326")
    east = (lon + 0.04 + 180) % 360 - 180
    image = density_image(source(path), (lon - 0.04, LAT - 0.04, east, LAT + 0.04), max_pixels=pixels)
    height, width = image.per_km2.shape
    assert image.per_km2.dtype == np.float32
    assert width < height <= pixels
    assert image.bounds == pytest.approx((lon - 0.04, LAT - 0.04, lon + 0.04, LAT + 0.04))
    area, _ = GEOD.polygon_area_perimeter([0, 0.08, 0.08, 0], LAT + np.array([-1, -1, 1, 1]) * 0.04)
    north_west = image.per_km2[: height // 2 + 1, : width // 2 + 1]
    assert north_west.sum() * area / 1e6 / image.per_km2.size == pytest.approx(values.sum(), 0.02)


@pytest.mark.parametrize(
    ("case", "raster", "run"),
    [
        ("region-grande-comore", "comoros/worldpop_2020.tif", 0),
        ("region-heidelberg", "heidelberg/germany_census_2011_1km.tif", 0),
        ("region-heidelberg", "heidelberg/ghs_pop_2015_mollweide_1km.tif", 1),
    ],
)
def test_real_rasters_give_the_known_figures(shared, case, raster, run):
    folder = shared / "cases" / case
    sites = {row["id"]: row for row in csv.DictReader((folder / "sites.csv").read_text().splitlines())}
    known = json.loads((folder / "expected.json").read_text())["runs"][run]["sql"]
    lon, lat = ([float(sites[query.split("'")[1]][axis]) for query in known] for axis in ("lon", "lat"))
    population, expected = source(shared / "data" / raster), [list(known.values())]
    np.testing.assert_allclose(people_within(population, lon, lat, [800]).people, expected, 5e-4)
    np.testing.assert_allclose(
        density_near(population, lon, lat, [800]).per_km2 * np.pi * 0.64, expected, 2e-3
    )
