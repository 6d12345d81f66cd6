"""The starter tables. Their places are real, and every amount is a placeholder."""

import math
import re
from collections import Counter
from typing import Any

import pandas as pd

from pipeline.starter.stops import Stop

TRUCKLOAD = 20
DEMAND = 20
# With two sites and two customers on a network, one site can always give everyone this much.
MIN_DEMAND = DEMAND // 4
_CAPACITY_SHARE = 0.7
_SITE_AMOUNTS = {"fixed_cost": 500, "unit_cost": 1, "failure_probability": 0.02}
_PENALTY = 60


def starter_tables(sites: list[Stop], customers: list[Stop]) -> tuple[pd.DataFrame, pd.DataFrame]:
    site_counts, customer_counts = (Counter(stop.network for stop in stops) for stops in (sites, customers))

    def has_backup(stop: Stop) -> bool:
        return min(site_counts[stop.network], customer_counts[stop.network]) >= 2

    def capacity(stop: Stop) -> int:
        served = max(customer_counts[stop.network], 1)
        return DEMAND * math.ceil(served * (_CAPACITY_SHARE if has_backup(stop) else 1))

    site_rows = [
        _row(f"S{number}", stop, {"capacity": capacity(stop), **_SITE_AMOUNTS})
        for number, stop in enumerate(sites, start=1)
    ]
    customer_rows = [
        _row(
            f"C{number}",
            stop,
            {"demand": DEMAND, "min_demand": MIN_DEMAND * has_backup(stop), "penalty": _PENALTY},
        )
        for number, stop in enumerate(customers, start=1)
    ]
    return pd.DataFrame(site_rows), pd.DataFrame(customer_rows)


def one_line(text: str) -> str:
    return re.sub(r"[\s\x00-\x1f\x7f-\x9f\ud800-\udfff]+", " ", text).strip()


def _row(identity: str, stop: Stop, amounts: dict[str, float]) -> dict[str, Any]:
    place, name = stop.place, one_line(stop.place.name)
    return {
        "id": identity,
        "name": name if place.tags else f"Stand-in on {name or 'an unnamed road'}",
        "lon": place.lon,
        "lat": place.lat,
        **amounts,
        "osm": place.osm,
        "note": "placeholder amounts" if place.tags else "placeholder place and amounts",
    }
