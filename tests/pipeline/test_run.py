"""Whole runs: outputs, exit codes, messages and the cache."""

import hashlib
import json
import sqlite3
from contextlib import closing

import pyogrio
import pytest

import pipeline
from tests.commands import hazplan, small_depots, snapshot
from tests.maps import shortcut_town, town_study, write_study


def test_a_run_writes_the_summary_and_the_layers(tmp_path):
    ran = hazplan("run", small_depots(tmp_path))
    out = tmp_path / "outputs" / "test"
    summary = json.loads((out / "summary.json").read_text("utf-8"))
    depots = summary["models"]["depots"]
    assert (ran.code, depots["status"], depots["open_sites"]) == (0, "optimal", ["A", "B"])
    # Storage 12; a normal day 12 with weight 0.8; either failure ships 4 at risk 1 and 2 at risk 3.
    assert (depots["risk"], depots["expected_shortage"]) == pytest.approx((12 + 9.6 + 0.2 * 10, 1.2))
    assert "23.6" in ran.out
    assert (
        summary["inputs"]["tables.sites"]["sha256"]
        == hashlib.sha256((tmp_path / "sites.csv").read_bytes()).hexdigest()
    )
    with closing(sqlite3.connect(out / "plan.gpkg")) as plan:
        assert plan.execute("select id, rented, stock from depots").fetchall() == [
            ("A", 1, 6),
            ("B", 1, 6),
            ("007", 0, 0),
        ]
        assert plan.execute("select count(*), sum(amount) from allocation_flows").fetchone() == (6, 24)
        assert plan.execute("select count(*) from roads").fetchone() == (0,)


def test_links_give_the_least_risk_route_and_obey_one_way_roads(tmp_path):
    links = "from,to,cost,risk,oneway\na,b,1,9,\na,b,5,4,\nb,a,0,0,yes\nb,c,1,0,\n"
    tables = {"links": links, "sites": "id,node,unit_risk\nS,a,0\n", "customers": "id,node,demand\nC,c,2\n"}
    result = pipeline.run(write_study(tmp_path, {"roads": {"links": "links.csv"}, "depots": {}}, **tables))
    assert result.layers["allocation_flows"][["risk", "cost"]].to_numpy().tolist() == [[8, 12]]
    assert result.layers["roads"].road_id.tolist() == ["a_b", "a_b_2", "b_a", "b_c"]


@pytest.mark.parametrize(
    ("overrides", "status", "rented"),
    [
        ({"depots.open_sites": ["A", "007"]}, ",,", ["A", "007"]),
        ({}, "excluded,,", ["B", "007"]),
        ({}, ",,required", ["A", "007"]),
    ],
)
def test_sites_can_be_fixed(tmp_path, overrides, status, rented):
    rows = zip(["A,10,100,0.1,1", "B,10,101,0.1,2", "007,10,100,0.1,9"], status.split(","), strict=True)
    sites = "id,capacity,fixed_cost,failure_probability,unit_risk,status\n" + "\n".join(map(",".join, rows))
    study = pipeline.load_study(small_depots(tmp_path, sites=sites), overrides)
    assert pipeline.run(study).summary["models"]["depots"]["open_sites"] == rented


@pytest.mark.parametrize(
    ("files", "setting", "words"),
    [
        ({}, "depots.budget=150", ["150", "budget", "217"]),
        ({"sites": "id,capacity,unit_risk\nA,20,0\nB,1,0\n007,2,0\n"}, "scale.demand=1", ["A", "3", "4"]),
        ({"matrix": "site,customer,cost,risk\nA,x,1,1\nB,x,1,1\n"}, "scale.demand=1", ["y", "reach"]),
    ],
)
def test_an_infeasible_study_says_why_and_keeps_the_old_plan(tmp_path, files, setting, words):
    out = pipeline.run(small_depots(tmp_path)).out
    before = snapshot(out)
    ran = hazplan("run", small_depots(tmp_path, **files), "--set", setting)
    assert ran.code == 3
    assert [word for word in words if word not in ran.err] == []
    assert snapshot(out) == before


def test_every_problem_is_listed_at_once(tmp_path):
    sections = {"depots": {"budget_slak": 0.1}, "solver": {"gap": -1}, "gap": 0.1}
    study = small_depots(tmp_path, sections, customers="id,demand\nx,-6\nx,6\n")
    ran = hazplan("check", study)
    expected = [
        "Did you mean depots.budget_slack?",
        "Did you mean solver.gap?",
        "solver.gap is -1",
        "row 2",
        "row 3",
    ]
    assert ran.code == 2
    assert [words for words in expected if words not in ran.err] == []
    assert "Traceback" not in ran.err


@pytest.mark.parametrize(
    ("files", "setting", "words"),
    [
        ({"matrix": "site,customer,cost\nA,x,1\n"}, "format=1", "matrix.csv has no column risk"),
        ({"matrix": "site,customer,cost,risk\n7,x,1,1\n"}, "format=1", "row 2: site '7' is not an id"),
        ({"sites": "id\nA\nB\n007\n"}, "format=1", "needs the unit_risk"),
        ({}, "depots.open_sites=a", "not an id"),
        ({}, "depots.hazmat=gas", "'gas', which is not defined"),
        ({}, "hazmat.gas.radius_m=5", "has no hazmat 'gas'"),
        ({}, "tables.sites=absent.csv", "absent.csv, which does not exist"),
        ({}, "scale.failure_probability=10", "stays below 1"),
        ({}, "solver.gap=true", "must be a number"),
        ({}, "solver.gap=nan", "finite"),
        ({}, "format=2", "newer hazplan"),
        ({}, "region.bbox=[10, 50, 9, 51]", "west, south, east, north"),
        ({}, "risk.accident_rate_per_km.motorwy=1e-6", "'motorway'"),
        ({}, "gap", "not KEY=VALUE"),
    ],
)
def test_bad_input_exits_2_with_its_cause(tmp_path, files, setting, words):
    ran = hazplan("run", small_depots(tmp_path, **files), "--set", setting)
    assert (ran.code, words in ran.err) == (2, True), ran.err


def test_an_override_replaces_its_rival_key_and_can_drop_a_section(tmp_path):
    path = small_depots(tmp_path, {"depots": {"budget": 1}})
    assert hazplan("run", path, "--set", "depots.budget_slack=0").code == 0
    result = pipeline.run(pipeline.load_study(path, {"depots": False}))
    assert not {"depots", "allocation_flows"} & set(pyogrio.list_layers(result.out / "plan.gpkg")[:, 0])


def test_a_name_stays_one_folder(tmp_path):
    result = pipeline.run(small_depots(tmp_path, {"name": "../../a: b?"}))
    assert result.out.parent == tmp_path / "outputs"
    assert result.summary["name"] == "../../a: b?"


def test_clashing_columns_are_renamed_and_none_is_lost(tmp_path):
    customers = "id,demand,fid,geom,Note,note,snap_m\nx,6,f,g,N,n,s\ny,6,f,g,N,n,s\n"
    out = pipeline.run(small_depots(tmp_path, customers=customers)).out
    row = pyogrio.read_dataframe(out / "plan.gpkg", layer="customers").iloc[0]
    assert row[["fid_2", "geom_2", "snap_m_2"]].tolist() == ["f", "g", "s"]
    assert {"N", "n"} <= set(row.tolist())


def test_only_stages_whose_inputs_changed_run_again(tmp_path):
    town = shortcut_town()
    study = town_study(
        tmp_path, town, [(0, 0)], [(5, 0)], overrides={"depots": {}}, density=lambda x, y: 50.0
    )

    def fresh(overrides):
        stages = pipeline.run(study.with_overrides(overrides)).summary["stages"]
        return {name for name, stage in stages.items() if not stage["cached"]}

    everything = fresh({})
    assert everything == {"roads", "access", "risk", "snap", "site_risk", "graph", "routes"}
    (tmp_path / "customers.csv").write_text(town.table("C", [(5, 0)], demand=7))
    assert fresh({}) == set()
    assert fresh({"hazmat.petrol.cost_per_km": 2}) == {"graph", "routes"}
    town.raster(tmp_path / "people.tif", lambda x, y: 60.0)
    assert fresh({}) == {"risk", "site_risk", "graph", "routes"}
    for entry in (tmp_path / "data_raw" / "cache").iterdir():
        entry.write_bytes(entry.read_bytes()[:-9])
    assert fresh({}) == everything


def test_the_public_api_is_the_listed_one():
    assert all(getattr(pipeline, name) for name in pipeline.__all__)
    assert hazplan("--version").out == f"hazplan {pipeline.__version__}\n"


def test_links_that_share_an_id_are_told_apart(tmp_path):
    links = "id,from,to,cost\nA1,a,b,1\nA1,b,c,1\nA1_2,c,d,1\n,d,e,1\n"
    result = pipeline.run(write_study(tmp_path, {"roads": {"links": "links.csv"}}, links=links))
    assert result.layers["roads"].road_id.tolist() == ["A1", "A1_3", "A1_2", "d_e"]
