"""A compiled branch and bound for the carrier's choice of sites, exact, for the search's many trials.

Sites are decided first, bounded by dual ascent without capacities. For each set of sites that
survives, capacities are priced, and the few shipments whose choice is then close are enumerated.
Every plan that ties on cost is seen, so that the worst is kept.

`tables` holds cost, risk and facility risk by [shipment, site]; `sites` holds fixed cost, capacity
and risk cap. `best` holds the least cost, then the kept plan's risk, whether it breaks a cap, and
the work left.
"""

import numpy as np

from models.arrays import Floats, Ints
from models.jit import jit

COST, RISK, BREAKS, WORK = range(4)
CLOSED, FREE, OPEN = range(3)


@jit
def _offer(
    tables: Floats,
    sites: Floats,
    plan: Ints,
    fixed: float,
    tie: float,
    best: Floats,
    kept: Ints,
    load: Floats,
) -> None:
    cost, risk, breaks = fixed, 0.0, 0.0
    for site in range(len(load)):
        load[site] = 0.0
    for shipment in range(len(plan)):
        site = plan[shipment]
        cost += tables[0, shipment, site]
        risk += tables[1, shipment, site]
        load[site] += tables[2, shipment, site]
        if load[site] > sites[2, site]:
            breaks = 1.0
    best[WORK] -= len(plan)
    if cost > best[COST] * (1 + tie):
        return
    worse = breaks > best[BREAKS] or (breaks == best[BREAKS] and risk > best[RISK])
    if worse or cost * (1 + tie) < best[COST]:
        best[RISK], best[BREAKS] = risk, breaks
        for shipment in range(len(plan)):
            kept[shipment] = plan[shipment]
    best[COST] = min(best[COST], cost)


@jit
def _price(cost: Floats, amount: Floats, room: Floats, built: Ints, price: Floats, margin: Floats) -> bool:
    """Give each site in turn the least price at which it is not overfull. True if any price moved."""
    moved = False
    for site in built:
        load = 0.0
        for shipment in range(len(amount)):
            elsewhere = np.inf
            for other in built:
                if other != site:
                    elsewhere = min(elsewhere, cost[shipment, other] + price[other] * amount[shipment])
            own = cost[shipment, site]
            margin[shipment] = (elsewhere - own) / amount[shipment] if own < elsewhere else 0.0
            load += amount[shipment] if own < elsewhere else 0.0
        level = 0.0
        while load > room[site]:
            leaver, level = -1, np.inf
            for shipment in range(len(amount)):
                if 0 < margin[shipment] < level:
                    leaver, level = shipment, margin[shipment]
            if leaver < 0:
                price[site] = np.inf
                return False
            load -= amount[leaver]
            margin[leaver] = 0.0
        moved |= abs(level - price[site]) > 1e-4 * level
        price[site] = level
    return moved


@jit
def _enumerate(
    tables: Floats,
    sites: Floats,
    amount: Floats,
    built: Ints,
    fixed: float,
    tie: float,
    best: Floats,
    kept: Ints,
    floats: Floats,
    ints: Ints,
    floor: float,
    reach: float,
) -> None:
    """Offer every plan that costs at most `reach` above `floor`, the bound that the prices give."""
    cost, count = tables[0], len(amount)
    price, least, regret, room, spent, coming = (
        floats[0],
        floats[1],
        floats[2],
        floats[3],
        floats[4],
        floats[5],
    )
    plan, order, choice = ints[0], ints[1], ints[2]
    for site in built:
        room[site], coming[site] = sites[1, site], 0.0
    doubtful = 0
    for shipment in range(count):
        if regret[shipment] > reach:
            room[ints[3, shipment]] -= amount[shipment]
            plan[shipment] = ints[3, shipment]
            continue
        at = doubtful
        while at > 0 and regret[order[at - 1]] < regret[shipment]:
            order[at] = order[at - 1]
            at -= 1
        order[at] = shipment
        doubtful += 1
        for site in built:
            if cost[shipment, site] + price[site] * amount[shipment] - least[shipment] <= reach:
                coming[site] += amount[shipment]
    for site in built:
        if room[site] < 0:
            return
    depth, choice[0], spent[0] = 0, -1, 0.0
    while depth >= 0 and best[WORK] > 0:
        if depth == doubtful:
            _offer(tables, sites, plan[:count], fixed, tie, best, kept, floats[6, : sites.shape[1]])
            depth -= 1
            continue
        shipment = order[depth]
        size, shift = amount[shipment], 0.0
        if choice[depth] >= 0:
            room[plan[shipment]] += size
        else:
            shift = -size
        choice[depth] += 1
        if choice[depth] == len(built):
            shift = size
        best[WORK] -= len(built)
        for site in built:
            if shift and cost[shipment, site] + price[site] * size - least[shipment] <= reach:
                coming[site] += shift
        if choice[depth] == len(built):
            depth -= 1
            continue
        site = plan[shipment] = built[choice[depth]]
        room[site] -= size
        spent[depth + 1] = spent[depth] + cost[shipment, site] + price[site] * size - least[shipment]
        excess = spent[depth + 1]
        for other in built:
            excess += price[other] * max(0.0, room[other] - coming[other]) if price[other] else 0.0
        if room[site] >= 0 and excess <= min(reach, best[COST] * (1 + 2 * tie) - floor):
            depth += 1
            choice[depth] = -1


@jit
def _assign(
    tables: Floats,
    sites: Floats,
    amount: Floats,
    built: Ints,
    fixed: float,
    tie: float,
    best: Floats,
    kept: Ints,
    floats: Floats,
    ints: Ints,
) -> None:
    """Offer the cheapest plans that use these sites."""
    cost, count = tables[0], len(amount)
    price, least, regret, load = floats[0], floats[1], floats[2], floats[3]
    plan, nearest = ints[0, :count], ints[3]
    for site in built:
        price[site] = 0.0
    floor = widest = 0.0
    settled = False
    for sweep in range(12):
        floor = widest = fixed
        for site in built:
            floor -= price[site] * sites[1, site] if price[site] else 0.0
        for shipment in range(count):
            first, second, most = np.inf, np.inf, 0.0
            for site in built:
                value = cost[shipment, site] + price[site] * amount[shipment]
                most = max(most, cost[shipment, site]) if value < np.inf else most
                if value < first:
                    first, second, nearest[shipment] = value, first, site
                else:
                    second = min(second, value)
            least[shipment], regret[shipment] = first, second - first
            floor += first
            widest += most
        best[WORK] -= count * len(built) * (1 + len(built) * min(sweep, 1))
        if not floor <= min(best[COST], widest) * (1 + 2 * tie):
            return
        if sweep == 0:
            # Where every tied choice fits, each shipment can take its worst alone.
            roomy, broken = True, -1
            for site in built:
                load[site] = harm = 0.0
                for shipment in range(count):
                    if cost[shipment, site] - least[shipment] <= tie * floor:
                        load[site] += amount[shipment]
                        harm += tables[2, shipment, site]
                roomy &= load[site] <= sites[1, site]
                broken = site if harm > sites[2, site] else broken
            if roomy:
                for shipment in range(count):
                    plan[shipment] = nearest[shipment]
                    for site in built:
                        tied = cost[shipment, site] - least[shipment] <= tie * floor
                        riskier = tables[1, shipment, site] > tables[1, shipment, plan[shipment]]
                        if tied and plan[shipment] != broken and (riskier or site == broken):
                            plan[shipment] = site
                _offer(tables, sites, plan, fixed, tie, best, kept, floats[6, : sites.shape[1]])
                return
        if settled or sweep == 11:
            break
        settled = not _price(cost, amount, sites[1], built, price, floats[4])
        for site in built:
            if price[site] == np.inf:
                return
    reach = 1e-4 * widest / count
    while best[WORK] > 0:
        needed = min(best[COST], widest) * (1 + 2 * tie) - floor
        reach = min(reach, needed)
        _enumerate(tables, sites, amount, built, fixed, tie, best, kept, floats, ints, floor, reach)
        if reach >= min(needed, best[COST] * (1 + 2 * tie) - floor):
            return
        reach *= 2


@jit
def _ascend(cost: Floats, rank: Ints, state: Ints, slack: Floats, value: Floats, level: Ints) -> float:
    """Raise each shipment's dual value while the sites' fixed costs, in `slack`, pay for it."""
    count, width = cost.shape
    for shipment in range(count):
        at = 0
        while at < width and state[rank[shipment, at]] == CLOSED:
            at += 1
        if at == width or cost[shipment, rank[shipment, at]] == np.inf:
            return np.inf
        value[shipment], level[shipment] = cost[shipment, rank[shipment, at]], at
    rising = True
    while rising:
        rising = False
        for shipment in range(count):
            at = level[shipment]
            if at < 0:
                continue
            onward = at + 1
            while onward < width and state[rank[shipment, onward]] == CLOSED:
                onward += 1
            goal = cost[shipment, rank[shipment, onward]] if onward < width else np.inf
            rise = whole = goal - value[shipment]
            for place in range(at + 1):
                rise = min(rise, slack[rank[shipment, place]])
            for place in range(at + 1):
                slack[rank[shipment, place]] -= rise
            value[shipment] += rise
            level[shipment] = onward if rise >= whole else -1
            rising |= rise >= whole
    total = 0.0
    for shipment in range(count):
        total += value[shipment]
    return total


@jit
def choose_sites(
    tables: Floats,
    sites: Floats,
    amount: Floats,
    rank: Ints,
    stack: Ints,
    tie: float,
    best: Floats,
    kept: Ints,
    floats: Floats,
    ints: Ints,
) -> None:
    """Search from the first two rows of `stack`: the root, and a guess with no site free.

    `rank` lists each shipment's sites by cost. The result holds only if work is left.
    """
    cost, (count, width) = tables[0], rank.shape
    slack, saving, taken, built = floats[7], floats[8], floats[9], ints[4]
    top = 1
    while top >= 0 and best[WORK] > 0:
        state = stack[top]
        fixed = missing = spare = 0.0
        opened = free = 0
        for shipment in range(count):
            missing += amount[shipment]
        for site in range(width):
            saving[site] = taken[site] = 0.0
            slack[site] = np.inf if state[site] == CLOSED else sites[0, site] * (state[site] == FREE)
            if state[site] == OPEN:
                fixed += sites[0, site]
                missing -= sites[1, site]
                built[opened] = site
                opened += 1
            elif state[site] == FREE:
                spare += sites[1, site]
                free += 1
        if missing > spare or not free:
            if missing <= 0:
                _assign(tables, sites, amount, built[:opened], fixed, tie, best, kept, floats, ints)
            top -= 1
            continue
        best[WORK] -= 2 * count * width
        floor = fixed + _ascend(cost, rank, state, slack, floats[1], ints[1])
        rate = np.inf
        for site in range(width):
            if state[site] == FREE:
                rate = min(rate, slack[site] / min(sites[1, site], missing))
        ceiling = best[COST] * (1 + 2 * tie)
        if floor == np.inf or floor + (missing * rate if missing > 0 else 0.0) > ceiling:
            top -= 1
            continue

        # What a site saves the shipments for which it is the cheapest, as far as they fit into it.
        for shipment in range(count):
            first, second = -1, np.inf
            for site in rank[shipment]:
                if state[site] != CLOSED:
                    if first >= 0:
                        second = cost[shipment, site]
                        break
                    first = site
            if taken[first] + amount[shipment] <= sites[1, first]:
                taken[first] += amount[shipment]
                saving[first] += second - cost[shipment, first]
        decided, pick, merit = False, -1, -np.inf
        for site in range(width):
            if state[site] != FREE:
                continue
            if floor + slack[site] > ceiling:
                state[site], decided = CLOSED, True
            elif saving[site] == np.inf or saving[site] - sites[0, site] > 2 * tie * best[COST]:
                state[site], decided = OPEN, True
            else:
                worth = (saving[site] - 1e3 * slack[site]) / sites[0, site]
                if worth > merit:
                    pick, merit = site, worth
        if not decided:
            for site in range(width):
                stack[top + 1, site] = state[site]
            state[pick], stack[top + 1, pick] = CLOSED, OPEN
            top += 1
