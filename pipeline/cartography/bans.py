"""The layers `banned_roads`, `facilities`, `shipment_routes` and `road_risk_change`."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from geo.geopackage import Layer
from geo.qgis.style import Between, Flag, Group, Marker, OneOf, Rule, Stroke, View
from pipeline.cartography import palette
from pipeline.cartography.parts import (
    MOST_MAPS,
    Chapter,
    Map,
    by_area,
    by_width,
    customers,
    site_rule,
    sized,
    switch,
    unused_sites,
)

_BAN = Stroke(
    palette.FORBIDDEN, 1.1, casing=True, sign=Marker("no entry", palette.FORBIDDEN, 3.4, palette.WHITE)
)
_CROWDED_BAN = replace(_BAN, width=0.8, sign=Marker("no entry", palette.FORBIDDEN, 2.6, palette.WHITE))
_MANY_BANS = 40


def chapter(layers: Mapping[str, Layer], result: dict[str, Any]) -> Chapter:
    bans, routes = layers["banned_roads"].table, layers["shipment_routes"].table
    sites = _facilities(layers["facilities"].table)
    hazmats = list(dict.fromkeys([*routes["hazmat"], *bans["hazmat"]]))
    ban_rule = Rule("Banned road", _CROWDED_BAN if len(bans) > _MANY_BANS else _BAN)
    route_rules = _route_rules(routes, result["policy"])

    def of_hazmat(hazmat: str | None) -> tuple[View, ...]:
        subset, load = (OneOf("hazmat", (hazmat,)), f" for {hazmat}") if hazmat else (None, "")
        return (
            View("banned_roads", f"Bans{load}", (ban_rule,), subset),
            customers(),
            View("shipment_routes", f"Routes{load}, width by amount", route_rules, subset),
        )

    parts = {hazmat: of_hazmat(hazmat) for hazmat in hazmats} if len(hazmats) > 1 else {"": of_hazmat(None)}
    by_hazmat = [Group(hazmat, views) for hazmat, views in parts.items()]
    lines = (switch("Hazmat", by_hazmat),) if len(parts) > 1 else parts[""]
    change = _risk_change(layers["road_risk_change"].table)
    group = Group("Road and site bans", (sites, *lines, replace(change, visible=False)))
    maps = [
        Map(f"Bans and routes{f' for {hazmat}' if hazmat else ''}", (sites, *views))
        for hazmat, views in list(parts.items())[:MOST_MAPS]
    ]
    if (
        layers["road_risk_change"].shapes is not None
        and layers["road_risk_change"].table["risk_change"].any()
    ):
        maps.append(Map("Where the bans move the risk", (sites, change)))
    return Chapter(group, tuple(maps))


def _facilities(sites: pd.DataFrame) -> View:
    size = by_area(sites, "amount")
    rules = (
        site_rule("Built", Marker("square", palette.BLUE, size), sites, Flag("built")),
        site_rule(
            "Banned", Marker("cross", palette.FORBIDDEN, 5.5, palette.FORBIDDEN), sites, Flag("banned")
        ),
        unused_sites("Not built", sites, Flag("built", False), Flag("banned", False)),
    )
    return View("facilities", sized("Facilities", size, "amount"), rules)


def _route_rules(routes: pd.DataFrame, policy: str) -> tuple[Rule, ...]:
    """The old routes are wider and lie beneath, so that both show where they share a road."""
    width = by_width(routes, "amount", 0.35, 0.9)
    wider = replace(width, least=width.least + 0.8, most=width.most + 0.8)
    free = OneOf("policy", ("none",))
    if policy == "none":
        rules = [Rule("Without bans", Stroke(palette.BLUE, width, casing=True), (free,))]
    else:
        rules = [
            Rule("With the bans", Stroke(palette.BLUE, width), (OneOf("policy", (policy,)),)),
            Rule("Without bans", Stroke("#fbc562", wider), (free,)),
        ]
    if (given := OneOf("policy", ("given",))).holds(routes).any():
        rules.insert(1, Rule("With the given bans", Stroke(palette.INK, 0.3, dashes=(1.2, 0.9)), (given,)))
    return tuple(rules)


def _risk_change(roads: pd.DataFrame) -> View:
    """Roads differ in length, so the width shows no amount; only the direction is comparable."""
    rules = (
        Rule("Risk rises", Stroke(palette.VERMILION, 0.8), (Between("risk_change", sys.float_info.min),)),
        Rule("Risk falls", Stroke(palette.BLUE, 0.8), (Between("risk_change", high=0),)),
    )
    return View("road_risk_change", "Change of risk on each road", rules)
