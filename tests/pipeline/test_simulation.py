"""Sampled failures against closed forms and the models' own expectations."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

import pipeline
from models import depots
from models.depots.emergency import deliveries
from pipeline.whatif.statistics import describe, share
from tests.commands import hazplan, small_depots


def within(found, value):
    low, high = found["interval"]
    return low <= value <= high


def test_depots_fail_independently_and_several_at_once(tmp_path):
    study = small_depots(tmp_path)
    pipeline.run(study)
    result = pipeline.simulate(study, seed=1)
    found = result.summary["models"]["depots"]
    assert result.table.set_index("sites_down").shortage.to_dict() == {"": 0, "A": 6, "B": 6, "A, B": 12}
    assert within(found["figures"]["shortage"], 0.18 * 6 + 0.01 * 12)
    assert within(found["figures"]["risk"], 12 + 0.81 * 12 + 0.18 * 10)
    assert within(found["figures"]["cost"], 200 + 0.81 * 12 + 0.18 * 38 + 0.01 * 60)
    assert within(found["chances"]["several_sites_down"], 0.01)
    assert found["figures"]["shortage"]["percentiles"]["90"]["value"] == 6
    assert (
        pipeline.simulate(study, seed=1).summary == result.summary != pipeline.simulate(study, seed=2).summary
    )


def test_improvised_deliveries_meet_minimums_first_then_take_the_least_risk():
    ones, risk = np.ones(3), np.array([[1.0, 2, 9]] * 3)
    problem = depots.DepotProblem(
        site_ids=("A", "B", "C"),
        customer_ids=("x", "y", "z"),
        **dict.fromkeys(["fixed_cost", "unit_cost", "unit_risk", "min_demand", "penalty"], ones),
        **dict.fromkeys(["required", "excluded"], ones < 0),
        capacity=9 * ones,
        failure_probability=ones / 10,
        demand=4 * ones,
        transport_cost=10 - risk,
        transport_risk=risk,
    )
    plan = depots.DepotPlan(rented=ones > 0, stock=np.array([7.0, 4, 1]), supplier=None, amount=None)
    assert deliveries(problem, plan, np.array([False, True, True]))[0].tolist() == pytest.approx([4, 2, 1])


def test_the_plan_must_be_the_studys_own_but_may_be_stressed(tmp_path):
    study = small_depots(tmp_path)
    assert "holds no plan" in hazplan("simulate", study).err
    pipeline.run(study)
    assert "other values of scale.demand" in hazplan("simulate", study, "--set", "scale.demand=2").err
    calm = pipeline.simulate(pipeline.load_study(study, {"scale.failure_probability": 0}), samples=10)
    assert calm.summary["models"]["depots"]["figures"]["shortage"]["interval"] == [0, 0]
    small_depots(tmp_path, customers="id,demand\nx,1\ny,1\n")
    ran = hazplan("simulate", study)
    assert (ran.code, "customers.csv changed" in ran.err) == (2, True)


def test_intervals_allow_for_failures_too_rare_to_be_drawn():
    assert describe(np.array([5.0]), np.array([1000]), [5.0, 1005.0])["interval"] == pytest.approx([5, 8])
    assert share(0, 1000)["interval"] == pytest.approx([0, 1 - 0.025**0.001])


@pytest.mark.parametrize(
    "section",
    [
        {"backups": {"hazmat": "acid"}},
        {"backups": {"hazmat": "acid", "information": "perfect", "trips": "outbound", "depth": 2}},
        {
            "hierarchy": {
                "hazmat": "acid",
                "levels": {"site": {}},
                "services": {"waste": {"levels": ["site"]}},
            }
        },
    ],
)
def test_simulated_means_agree_with_the_models(tmp_path, section):
    overrides = {"bans": None, "scale.failure_probability": 3, **section}
    study = pipeline.load_study(pipeline.write_demo(tmp_path, example="valley"), overrides)
    (expected,) = pipeline.run(study).summary["models"].values()
    (found,) = pipeline.simulate(study).summary["models"].values()
    for name, key in {"shortage": "expected_shortage", "cost": "cost", "risk": "risk"}.items():
        assert within(found["figures"][name], expected[key])
        assert found["figures"][name]["interval"] == pytest.approx([expected[key]] * 2, rel=0.3)


@pytest.mark.parametrize(
    "edit", ["update allocation_flows set amount = 1", "update depots set id = 'Z'", "drop table depots"]
)
def test_an_edited_plan_is_refused(tmp_path, edit):
    study = small_depots(tmp_path)
    with closing(sqlite3.connect(pipeline.run(study).out / "plan.gpkg")) as plan:
        plan.executescript(edit)
    ran = hazplan("simulate", study)
    assert (ran.code, "Run the study again" in ran.err) == (2, True), ran.err
