"""Every real map and population file goes through a run; damaged copies are refused."""

import networkx as nx
import numpy as np
import pytest

import pipeline
from tests.commands import hazplan
from tests.maps import case_of, legs_of, write_study

PAIRS = [
    ("comoros/comoros.osm.pbf", "comoros/worldpop_2020.tif"),
    ("demo/reykjavik.osm.pbf", "demo/reykjavik_population_100m.tif"),
    ("heidelberg/heidelberg.osm.pbf", "heidelberg/germany_census_2011_1km.tif"),
    ("heidelberg/heidelberg.osm.pbf", "heidelberg/ghs_pop_2015_mollweide_1km.tif"),
    ("helsinki/helsinki.osm.pbf", "helsinki/population_grid_2020.gpkg"),
    ("iceland/iceland.osm.pbf", "demo/reykjavik_population_100m.tif"),
]


def roads_study(folder, osm, people):
    return write_study(
        folder, {"roads": {"osm": str(osm)}, "population": {"source": str(people), "outside": "zero"}}
    )


def test_the_pairs_hold_every_file(shared):
    files = {file.relative_to(shared / "data").as_posix() for file in (shared / "data").glob("*/*")}
    assert files == {name for pair in PAIRS for name in pair}


@pytest.mark.parametrize(("osm", "people"), PAIRS)
def test_real_files_run_with_every_tag_value_read(tmp_path, shared, osm, people):
    result = pipeline.run(roads_study(tmp_path, shared / "data" / osm, shared / "data" / people))
    roads = result.layers["roads"]
    assert roads.road_id.is_unique
    assert roads.speed_kmh.between(1, 80).all()
    assert (roads.risk_hazmat >= 0).all()
    assert roads.risk_hazmat.sum() > 0
    assert [warning for warning in result.summary["warnings"] if "could not be read" in warning] == []


@pytest.mark.parametrize("name", sorted({name for pair in PAIRS for name in pair}))
@pytest.mark.parametrize("damage", ["truncated", "empty", "wrong format"])
def test_damaged_copies_exit_2(tmp_path, shared, name, damage):
    osm, people = (shared / "data" / file for file in next(pair for pair in PAIRS if name in pair))
    original, other = (osm, people) if name.endswith(".pbf") else (people, osm)
    content = {"truncated": original.read_bytes()[: original.stat().st_size // 2], "empty": b""}
    copy = tmp_path / original.name
    copy.write_bytes(content.get(damage, other.read_bytes()))
    ran = hazplan("run", roads_study(tmp_path, *((copy, people) if original == osm else (osm, copy))))
    assert (ran.code, copy.name in ran.err, "Traceback" in ran.err) == (2, True, False), ran.err


def test_routes_on_real_roads_match_networkx(tmp_path, shared):
    """Grande Comore has no turn restriction, so the roads layer alone gives the routes."""
    study = pipeline.load_study(
        shared / "cases/region-grande-comore/study.toml", {"bans": None, "depots": None}
    )
    roads = (
        pipeline.run(study, out=tmp_path, data_dir=tmp_path).layers["roads"].query("access_petrol == 'yes'")
    )
    graph = nx.MultiDiGraph()
    for road in roads.itertuples():
        graph.add_edge(road.from_node, road.to_node, cost=road.cost_petrol)
        if not road.oneway:
            graph.add_edge(road.to_node, road.from_node, cost=road.cost_petrol)
    main = max(nx.strongly_connected_components(graph), key=len)
    stops = roads[roads.from_node.isin(main) & (roads.highway != "service")].sample(12, random_state=1)
    rows = [
        f"{n},{road.geometry.coords[0][0]},{road.geometry.coords[0][1]},1" for n, road in stops.iterrows()
    ]
    (tmp_path / "stops.csv").write_text("\n".join(["id,lon,lat,demand", *rows]))
    sections = {
        "roads": {"osm": str(shared / "data" / PAIRS[0][0])},
        "hazmat": {"petrol": {"tunnel_code": "D"}},
    }
    sections |= {
        "region": study.document["region"],
        "tables": dict.fromkeys(["sites", "customers"], "stops.csv"),
    }
    case = case_of(pipeline.load_study(write_study(tmp_path, sections)))
    lengths = [nx.single_source_dijkstra_path_length(graph, node, weight="cost") for node in stops.from_node]
    expected = np.array([[row[node] for node in stops.from_node] for row in lengths])
    assert legs_of(case).cost == pytest.approx(expected, rel=1e-9)
