"""Population from polygon layers."""

import numpy as np
import pytest
import shapely
from rasterio import Affine

from geo.population import density_image, density_near, people_within
from tests.geo.population_files import (
    LAT,
    LON,
    UTM,
    assert_uniform,
    centred,
    scattered,
    source,
    squares,
    towns,
    uniform,
    write,
    write_layer,
)

X, Y = centred(1, 0) @ (0, 0)


def square(half, east=0):
    return shapely.box(X + east - half, Y - half, X + east + half, Y + half)


def everyone(population):
    """The people within 3 km of the middle, by both methods, and the warnings."""
    near, within = (ask(population, [LON], [LAT], [3000]) for ask in (density_near, people_within))
    assert near.per_km2[0, 0] * np.pi * 9 == pytest.approx(within.people[0, 0], 0.005)
    assert near.warnings == within.warnings
    return within.people[0, 0], " ".join(within.warnings)


@pytest.mark.parametrize(
    ("name", "to_crs"), [("p.gpkg", None), ("p.shp", None), ("p.geojson", 4326), ("p.json", 3857)]
)
def test_polygons_read_like_the_same_raster(tmp_path, name, to_crs):
    values, transform = towns(24), centred(250, 24)
    layer = source(write_layer(tmp_path / name, squares(transform, (24, 24)), values.ravel(), to_crs=to_crs))
    lon, lat = scattered(1500, 8)
    radii = np.array([25, 800, 5000])
    expected = people_within(source(write(tmp_path / "p.tif", values, transform)), lon, lat, radii).people
    np.testing.assert_allclose(people_within(layer, lon, lat, radii).people, expected, 1e-3)
    found = density_near(layer, lon, lat, radii)
    np.testing.assert_allclose(found.per_km2 * np.pi * radii[:, None] ** 2 / 1e6, expected, 0.01)
    assert found.warnings == ()
    alone = density_near(layer, lon[:1], lat[:1], radii).per_km2
    np.testing.assert_allclose(alone, found.per_km2[:, :1], 1e-5)


@pytest.mark.parametrize("lat", [0, 65])
@pytest.mark.parametrize(
    ("crs", "cell", "lon", "to_crs"),
    [
        ("ESRI:54009", 9000, 30, None),
        ("EPSG:4326", 0.1, 180, None),
        ("EPSG:32660", 5000, 180, None),
        ("EPSG:32660", 5000, 180, 4326),
    ],
)
def test_uniform_density(tmp_path, crs, cell, lon, to_crs, lat):
    transform = centred(cell, 7, crs, lon, lat)
    values = uniform(transform, (7, 7), crs, lon, lat).ravel()
    path = write_layer(tmp_path / "p.gpkg", squares(transform, (7, 7)), values, crs, to_crs=to_crs)
    assert_uniform(source(path), *scattered(2000, 4, lon, lat), [25, 500, 10_000])


def test_densities_and_a_column_in_another_case(tmp_path):
    path = write_layer(tmp_path / "p.gpkg", [square(50_000)], [1000], column="DENS")
    assert_uniform(source(path, unit="per_km2", column="dens"), *scattered(9000, 3), [25, 10_000])


def test_holes_parts_tiny_and_crossed_polygons_keep_their_people(tmp_path):
    bow_tie = shapely.Polygon(np.array([(0, 1000), (200, 1200), (200, 1000), (0, 1200)]) + np.array([X, Y]))
    shapes = [square(500) - square(300), square(50, 1000) | square(80, -1000), square(2, 1500), bow_tie]
    population = source(write_layer(tmp_path / "p.gpkg", shapes, [1000, 200, 3, 40]))
    assert everyone(population) == (pytest.approx(1243, 1e-3), "")
    assert density_near(population, [LON], [LAT], [250]).per_km2[0, 0] == 0


def test_the_extent_is_the_bounding_box_and_its_gaps_are_empty(tmp_path):
    population = source(write_layer(tmp_path / "p.gpkg", [square(100, -2000), square(100, 2000)], [900, 7]))
    lon, lat = [LON, LON, LON + 0.04, -100], [LAT, LAT + 0.002, LAT, 0]
    near, within = (ask(population, lon, lat, [500]) for ask in (density_near, people_within))
    assert near.covered.tolist() == within.covered.tolist() == [True, False, False, False]
    assert not near.per_km2.any()
    assert not within.people.any()
    assert density_near(population, [-100], [0], [500]).covered.tolist() == [False]


@pytest.mark.parametrize("fill", [None, -99999, 99999, 3.4e38])
def test_missing_values_are_nobody_with_a_warning(tmp_path, fill):
    people, warned = everyone(
        source(write_layer(tmp_path / "p.gpkg", [square(99), square(99, 200)], [50, fill]))
    )
    assert people == pytest.approx(50, 1e-3)
    assert "feature 2" in warned


def test_overlaps_within_a_layer_add_up_with_a_warning(tmp_path):
    people, warned = everyone(source(write_layer(tmp_path / "p.gpkg", [square(900), square(99)], [50, 20])))
    assert people == pytest.approx(70, 1e-3)
    assert "overlap" in warned


def test_files_that_overlap_count_each_place_once(tmp_path):
    cells = squares(Affine(200, 0, X, 0, -200, Y), (1, 4))
    west = write_layer(tmp_path / "west.gpkg", cells[:3], [1, 20, 300])
    east = write_layer(tmp_path / "east.shp", cells[1:], [20, 300, 4000])
    assert everyone(source(west, east)) == (pytest.approx(4321, 1e-3), "")
    people, warned = everyone(source(west, write_layer(tmp_path / "all.gpkg", [square(1000)], [1000])))
    assert people == pytest.approx(321 + 970, 1e-3)
    assert "all.gpkg: overlaps" in warned


def test_the_chosen_layer_and_the_given_system_are_used(tmp_path):
    path = write_layer(tmp_path / "p.gpkg", [square(99)], [5], layer="night")
    write_layer(path, [square(99)], [80], layer="day")
    assert everyone(source(path, layer="day"))[0] == pytest.approx(80, 1e-3)
    for name in ("bare.gpkg", "bare.shp", "bare.geojson"):
        with pytest.warns(UserWarning, match="crs"):
            write_layer(tmp_path / name, [square(99)], [5], None)
        assert everyone(source(tmp_path / name, crs=UTM))[0] == pytest.approx(5, 1e-3)


def test_a_real_grid_keeps_its_total(shared):
    population = source(shared / "data" / "helsinki" / "population_grid_2020.gpkg")
    found = people_within(population, [24.93], [60.165], [5000])
    assert (found.people[0, 0], found.warnings) == (pytest.approx(71_724, 1e-3), ())
    image = density_image(population, (24.9, 60.15, 24.97, 60.18), max_pixels=100)
    assert image.per_km2.mean() * 3.886 * 3.342 == pytest.approx(71_724, 0.005)
