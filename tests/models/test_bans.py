"""The ban model on cases small enough to check by hand, and its promises on larger ones."""

import numpy as np

from models import bans


def problem_of(roads, sites, customers, demand, *, hazmats=1, **changes):
    """A road is (from, to, cost, risk), and one-way with a fifth entry. A measure may be by hazmat."""
    arcs = [(road, *ends) for road, row in enumerate(roads) for ends in (row[:2], row[1::-1])[: 6 - len(row)]]
    road, tail, head = np.array(arcs).T
    cost, risk = (np.array([np.broadcast_to(row[at], hazmats) for row in roads], float) for at in (2, 3))
    count = len(sites)
    networks = tuple(
        bans.Network(
            node_count=max(*tail, *head, *sites, *customers) + 1,
            tail=tail,
            head=head,
            cost=cost[road, hazmat],
            risk=risk[road, hazmat],
            road=road,
            origin=np.array(customers),
            destination=np.array(sites),
        )
        for hazmat in range(hazmats)
    )
    columns = {
        "fixed_cost": 0.0,
        "capacity": np.inf,
        "risk_cap": np.inf,
        "required": False,
        "excluded": False,
    }
    tables = {
        name: np.full(shape, changes.pop(name, default), dtype=type(default))
        for shape, group in ((count, columns), ((hazmats, count), {"unit_cost": 0.0, "unit_risk": 0.0}))
        for name, default in group.items()
    }
    return bans.BanProblem(
        hazmats=tuple(f"h{number}" for number in range(hazmats)),
        site_ids=tuple(f"S{number}" for number in range(count)),
        customer_ids=tuple(f"C{number}" for number in range(len(customers))),
        road_count=len(roads),
        networks=networks,
        demand=np.full((hazmats, len(customers)), demand, dtype=float),
        **tables,
        **changes,
    )


def random_problem(seed, *, nodes=5, roads=7, sites=3, shipments=3):
    """Mostly small whole numbers, so that ties abound, with one-way, parallel and free roads."""
    random, hazmats = np.random.default_rng(seed), 1 + seed % 2

    def draw(low, high, shape):
        return random.integers(low, high, shape) + (seed % 4 == 3) * random.random(shape).round(3)

    ends = [(node, random.integers(node)) for node in range(1, nodes)]
    ends += [random.choice(nodes, 2, replace=False) for _ in range(roads - len(ends))]
    rows = [
        (*pair, draw(seed % 5 > 0, 4, hazmats), draw(0, 10, hazmats), *["one-way"] * (random.random() < 0.15))
        for pair in ends
    ]
    demand = np.zeros(hazmats * shipments)
    demand[random.choice(len(demand), shipments, replace=False)] = draw(1, 5, shipments)
    total, status = demand.sum(), random.random(sites)
    return problem_of(
        rows,
        random.choice(nodes, sites, replace=False),
        random.integers(nodes, size=shipments),
        demand.reshape(hazmats, shipments),
        hazmats=hazmats,
        fixed_cost=draw(0, 8, sites),
        capacity=np.where(
            random.random(sites) < 0.7, np.ceil(total * random.uniform(0.4, 0.9, sites)), np.inf
        ),
        risk_cap=np.where(random.random(sites) < 0.5, np.ceil(total * random.uniform(1, 4, sites)), np.inf),
        unit_cost=draw(0, 3, (hazmats, sites)),
        unit_risk=draw(0, 9, (hazmats, sites)),
        required=status < 0.12,
        excluded=status > 0.93,
    )
