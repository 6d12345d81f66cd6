"""p × κ × τ against closed forms, through whole runs."""

import itertools
import math

import numpy as np
import pytest

import pipeline
from tests.maps import Town, case_of, legs_of, town_study, write_study

# 2 km at 1e-6 per km, a release in one accident of ten, a radius of 500 m and 1,000 people per km².
BY_HAND = 1.5708e-4
CHECK = {
    "risk.accident_rate_per_km": 1e-6,
    "hazmat.petrol.release_probability": 0.1,
    "hazmat.petrol.radius_m": 500,
    "population.source": "people.tif",
}


def straight(*xs, origin=(10.0, 50.0), tags=None):
    town = Town(origin)
    for start, end in itertools.pairwise(xs):
        town.way((start, 0), (end, 0), tags=tags)
    return town


@pytest.mark.parametrize("lat", [0.0, 65.0])
@pytest.mark.parametrize(("crs", "cell"), [("EPSG:4326", 0.005), ("ESRI:54009", 1000), ("EPSG:32627", 250)])
def test_risk_matches_the_closed_form(tmp_path, lat, crs, cell):
    town = straight(-1, 1, origin=(-21.0, lat))
    town.uniform_raster(tmp_path / "people.tif", crs, cell)
    overrides = {**CHECK, "hazmat.petrol.truckload": 20}
    layers = pipeline.run(town_study(tmp_path, town, [(0, 0)], [(1, 0)], overrides=overrides)).layers
    road, site = layers["roads"].iloc[0], layers["sites"].iloc[0]
    assert road.risk_petrol == pytest.approx(BY_HAND, rel=0.002)
    assert (road.p_petrol, road.kappa_petrol, road.tau_petrol) == pytest.approx(
        (2e-7, math.pi / 4, 1000), rel=0.002
    )
    assert site.people_petrol == pytest.approx(250 * math.pi, rel=0.002)
    assert site.unit_risk_petrol == pytest.approx(1e-5 * 0.1 * 250 * math.pi / 20, rel=0.002)


def village(x, y):
    return 5000 * np.exp(-((x - 1) ** 2 + (y - 0.2) ** 2) / 0.3)


def test_risk_does_not_change_when_a_road_is_split(tmp_path):
    whole, split = (
        pipeline.run(town_study(tmp_path, straight(*xs), density=village)).layers["roads"].risk_petrol
        for xs in [(-3, 3), (-3, 0.01, 0.03, 0.9, 1.234, 3)]
    )
    assert (len(whole), len(split)) == (1, 5)
    assert split.sum() == pytest.approx(whole.sum(), rel=1e-3)


def test_a_stop_in_mid_road_counts_the_people_on_its_own_side(tmp_path):
    mid_road, at_junction = (
        legs_of(case_of(town_study(tmp_path, straight(*xs), [(-3, 0)], [(0.5, 0)], density=village))).risk[
            0, 0
        ]
        for xs in [(-3, 3), (-3, 0.5, 3)]
    )
    assert mid_road == pytest.approx(at_junction, rel=5e-3)


def test_scale_and_truckload_apply_to_routes(tmp_path):
    overrides = {**CHECK, "hazmat.petrol.truckload": 4, "scale.transport_risk": 3, "scale.transport_cost": 5}
    study = town_study(
        tmp_path, straight(-1, 1), [(-1, 0)], [(1, 0)], overrides=overrides, density=lambda x, y: 1e3
    )
    legs = legs_of(case_of(study))
    assert (legs.risk[0, 0], legs.cost[0, 0]) == pytest.approx((BY_HAND * 3 / 4, 2 * 5 / 4), rel=0.002)


def test_roads_beyond_the_raster_are_refused_with_their_share(tmp_path):
    study = town_study(tmp_path, straight(0, 16), density=village)
    with pytest.raises(pipeline.InputError, match=r"2(4\.9|5\.0)% of the roads lie outside people\.tif"):
        pipeline.run(study)
    assert (
        "nobody is taken to live" in pipeline.check(study.with_overrides({"population.outside": "zero"}))[0]
    )


def test_empty_residential_roads_are_a_warning(tmp_path):
    town = straight(-9, -5, 1, tags={"highway": "residential"})
    warnings = pipeline.check(town_study(tmp_path, town, density=lambda x, y: 100.0 * (x > 0)))
    assert "40% of the residential roads have nobody within 800 m" in warnings[0]


def test_great_circle_routes_take_their_risk_from_the_population(tmp_path):
    town = Town()
    town.raster(tmp_path / "people.tif")
    sections = {"roads": {"great_circle": {"detour": 1.5, "cost_per_km": 2}}, "hazmat": {"petrol": {}}}
    tables = {"sites": town.table("S", [(0, -1)]), "customers": town.table("C", [(0, 1)], demand=1)}
    legs = legs_of(case_of(pipeline.load_study(write_study(tmp_path, sections, **tables), CHECK)), "risk")
    assert (legs.risk[0, 0], legs.cost[0, 0]) == pytest.approx((1.5 * BY_HAND, 6), rel=0.002)
