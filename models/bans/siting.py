"""A compiled branch and bound for the carrier's choice of sites, exact, for the search's many trials.

Sites are decided first, bounded by dual ascent without capacities. For each set of sites that
survives, capacities are priced, and the few shipments whose choice is then close are enumerated.
Every plan that ties on cost is seen or dominated, so that the worst is kept. A rough search stops
at the prices, and gives the cost and risk of shipments that may be split.

`tables` holds cost, risk and facility risk by [shipment, site]; `sites` holds fixed cost, capacity
and risk cap.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from models.arrays import Floats, Ints
from models.bans.problem import TIE
from models.jit import jit

COST, RISK, BREAKS, WORK, ROUGH = range(5)
CLOSED, FREE, OPEN = range(3)
_MIX = 0x2545F4914F6CDD1D

# Compiled only into its callers, which is quicker.
inner = register_jitable(error_model="numpy", _nrt=False)


class Space(NamedTuple):
    """The result, and the memory to work in."""

    # The least cost, the kept plan's risk, whether it breaks a cap, the work left, and whether to be rough.
    best: Floats
    kept: Ints
    keys: Ints  # [shipment, site]: random numbers whose sums agree where the sites' loads do
    floats: Floats
    ints: Ints
    share: Floats  # [site, shipment]
    seen: Ints  # a table of keys that were met, then the key that the present enumeration starts from
    notes: Floats  # the cost and risk with which each was met


@inner
def _offer(tables: Floats, sites: Floats, plan: Ints, fixed: float, space: Space) -> None:
    cost, risk, breaks, best, load = fixed, 0.0, 0.0, space.best, space.floats[6]
    for site in range(sites.shape[1]):
        load[site] = 0.0
    for shipment in range(len(space.kept)):
        site = plan[shipment]
        cost += tables[0, shipment, site]
        risk += tables[1, shipment, site]
        load[site] += tables[2, shipment, site]
        if load[site] > sites[2, site]:
            breaks = 1.0
    best[WORK] -= len(space.kept)
    if cost > best[COST] * (1 + TIE):
        return
    worse = breaks > best[BREAKS] or (breaks == best[BREAKS] and risk > best[RISK])
    if worse or cost * (1 + TIE) < best[COST]:
        best[RISK], best[BREAKS] = risk, breaks
        for shipment in range(len(space.kept)):
            space.kept[shipment] = plan[shipment]
    best[COST] = min(best[COST], cost)


@inner
def _price(cost: Floats, amount: Floats, capacity: Floats, built: Ints, space: Space) -> int:
    """Price the capacities as if shipments could be split, by moving each excess the cheapest way.

    Returns the number of moves, or -1 if the shipments do not fit even so.
    """
    price, room, far, share = space.floats[0], space.floats[3], space.floats[4], space.share
    nearest, mover, source, settled = space.ints[3], space.ints[0], space.ints[1], space.ints[2]
    for site in built:
        room[site] = capacity[site]
        for shipment in range(len(amount)):
            share[site, shipment] = amount[shipment] if nearest[shipment] == site else 0.0
            room[site] -= share[site, shipment]
    moves = 0
    for full in built:
        while room[full] < 0 and moves < 20 * len(amount):
            moves += 1
            for site in built:
                far[site], settled[site] = np.inf, 0
            here, far[full] = full, 0.0
            while room[here] <= 0:
                settled[here] = 1
                for shipment in range(len(amount)):
                    for site in built if share[here, shipment] > 0 else built[:0]:
                        step = (cost[shipment, site] - cost[shipment, here]) / amount[shipment]
                        step += far[here] + price[site] - price[here]
                        if step < far[site] and not settled[site]:
                            far[site], mover[site], source[site] = step, shipment, here
                least = np.inf
                for site in built:
                    if far[site] < least and not settled[site]:
                        here, least = site, far[site]
                if least == np.inf:
                    return -1
            for site in built:
                if settled[site]:
                    price[site] += max(far[here] - far[site], 0.0)
            size, site = min(-room[full], room[here]), here
            while site != full:
                size, site = min(size, share[source[site], mover[site]]), source[site]
            room[full] += size
            room[here] -= size
            while here != full:
                share[here, mover[here]] += size
                share[source[here], mover[here]] -= size
                here = source[here]
    return moves


@inner
def _enumerate(
    tables: Floats,
    sites: Floats,
    amount: Floats,
    built: Ints,
    fixed: float,
    space: Space,
    floor: float,
    reach: float,
) -> None:
    """Offer every plan that costs at most `reach` above `floor`, the bound that the prices give."""
    cost, best, floats, ints = tables[0], space.best, space.floats, space.ints
    price, least, regret, room, spent, coming = (
        floats[0],
        floats[1],
        floats[2],
        floats[3],
        floats[4],
        floats[5],
    )
    plan, order, choice, nearest, harm, loads = ints[0], ints[1], ints[2], ints[3], floats[10], ints[5]
    for site in built:
        room[site], coming[site] = sites[1, site], 0.0
    doubtful, rank = 0, floats[11]
    for shipment in range(len(amount)):
        if regret[shipment] > reach:
            room[nearest[shipment]] -= amount[shipment]
            plan[shipment] = nearest[shipment]
            continue
        # Shipments that choose among the same sites are decided together, the surest first.
        rank[shipment] = regret[shipment] / (2 * reach) if reach else 0.0
        for site in built:
            if cost[shipment, site] + price[site] * amount[shipment] - least[shipment] <= reach:
                coming[site] += amount[shipment]
                rank[shipment] += 2.0 ** (site % 40)
        at = doubtful
        while at > 0 and rank[order[at - 1]] < rank[shipment]:
            order[at] = order[at - 1]
            at -= 1
        order[at] = shipment
        doubtful += 1
    for site in built:
        if room[site] < 0:
            return
    space.seen[-1] += _MIX
    depth, choice[0], spent[0], harm[0], loads[0] = 0, -1, 0.0, 0.0, space.seen[-1]
    while depth >= 0 and best[WORK] > 0:
        if depth == doubtful:
            _offer(tables, sites, plan, fixed, space)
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
        excess = paid = spent[depth] + cost[shipment, site] + price[site] * size - least[shipment]
        for other in built:
            excess += price[other] * max(0.0, room[other] - coming[other]) if price[other] else 0.0
        if room[site] < 0 or excess > min(reach, best[COST] * (1 + 2 * TIE) - floor):
            continue

        # Shipments that share a junction tie in countless ways, so equal loads are followed only once.
        risk, key = harm[depth] + tables[1, shipment, site], loads[depth] + space.keys[shipment, site]
        slot = ((key ^ (key >> 31)) * _MIX >> 24) % (len(space.seen) - 1)
        if space.seen[slot] == key:
            dearer, riskier = paid - space.notes[slot, 0], risk > space.notes[slot, 1] * (1 + 1e-12)
            if dearer > 2 * TIE * (floor + reach) or (dearer >= -1e-13 * floor and not riskier):
                continue
        space.seen[slot], space.notes[slot, 0], space.notes[slot, 1] = key, paid, risk
        depth += 1
        choice[depth], spent[depth], harm[depth], loads[depth] = -1, paid, risk, key


@inner
def _offer_if_roomy(
    tables: Floats, sites: Floats, amount: Floats, built: Ints, fixed: float, space: Space, margin: float
) -> bool:
    """Where every tied choice fits, each shipment can take its worst alone."""
    cost, least, plan, broken = tables[0], space.floats[1], space.ints[0], -1
    for site in built:
        load = harm = 0.0
        for shipment in range(len(amount)):
            if cost[shipment, site] - least[shipment] <= margin:
                load += amount[shipment]
                harm += tables[2, shipment, site]
        if load > sites[1, site]:
            return False
        if harm > sites[2, site]:
            broken = site
    for shipment in range(len(amount)):
        plan[shipment] = space.ints[3, shipment]
        for site in built:
            tied = cost[shipment, site] - least[shipment] <= margin
            riskier = tables[1, shipment, site] > tables[1, shipment, plan[shipment]]
            if tied and plan[shipment] != broken and (riskier or site == broken):
                plan[shipment] = site
    _offer(tables, sites, plan, fixed, space)
    return True


@inner
def _assign(tables: Floats, sites: Floats, amount: Floats, built: Ints, fixed: float, space: Space) -> None:
    """Offer the cheapest plans that use these sites."""
    cost, count, best = tables[0], len(amount), space.best
    price, least, regret, nearest = space.floats[0], space.floats[1], space.floats[2], space.ints[3]
    for site in built:
        price[site] = 0.0
    floor = widest = 0.0
    for priced in range(2):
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
        best[WORK] -= count * len(built)
        if not floor <= min(best[COST], widest) * (1 + 2 * TIE):
            return
        if not priced:
            if _offer_if_roomy(tables, sites, amount, built, fixed, space, TIE * floor):
                return
            moves = _price(cost, amount, sites[1], built, space)
            best[WORK] -= abs(moves) * count * len(built) / 2
            if moves < 0:
                return
    if best[ROUGH]:
        if floor < best[COST]:
            best[COST], best[RISK] = floor, 0.0
            for shipment in range(count):
                most = 0.0
                for site in built:
                    part = space.share[site, shipment] / amount[shipment]
                    if part > most:
                        space.kept[shipment], most = site, part
                    best[RISK] += part * tables[1, shipment, site]
        return
    reach = 1e-4 * widest / count
    while best[WORK] > 0:
        needed = min(best[COST], widest) * (1 + 2 * TIE) - floor
        reach = min(reach, needed)
        _enumerate(tables, sites, amount, built, fixed, space, floor, reach)
        if reach >= min(needed, best[COST] * (1 + 2 * TIE) - floor):
            return
        reach *= 3


@inner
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
    tables: Floats, sites: Floats, amount: Floats, rank: Ints, stack: Ints, space: Space
) -> None:
    """Search from the first two rows of `stack`: the root, and a guess with no site free.

    `rank` lists each shipment's sites by cost. The result holds only if work is left.
    """
    cost, (count, width), best, floats, ints = tables[0], rank.shape, space.best, space.floats, space.ints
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
                _assign(tables, sites, amount, built[:opened], fixed, space)
            top -= 1
            continue
        best[WORK] -= 2 * count * width
        floor = fixed + _ascend(cost, rank, state, slack, floats[1], ints[1])
        rate = np.inf
        for site in range(width):
            if state[site] == FREE:
                rate = min(rate, slack[site] / min(sites[1, site], missing))
        ceiling = best[COST] * (1 + 2 * TIE)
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
            elif saving[site] == np.inf or saving[site] - sites[0, site] > 2 * TIE * best[COST]:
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
