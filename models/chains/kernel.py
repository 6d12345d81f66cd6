"""The compiled depth-first search for chains.

The least cost of finishing a chain is a minimum of terms `prices + reach × costs`, so it is concave in the
chance `reach` of getting that far, and chords between a few knots lie below it. The table of these chords
is filled from the last rank back. Under imperfect information it lets a site recur, which only lowers it.
Neither step needs the triangle inequality.
"""

import numpy as np

from models.arrays import Floats, Ints
from models.jit import jit

NO_SITE = -1
# A chain is not extended once the chance of getting further is below this.
NEGLIGIBLE = 1e-100
# Savings below this share are rounding, so ties are not explored.
TIE = 1e-13

# The rows of one customer's figures, which have a column for each site that she may use.
START, SERVE, GIVE_UP, FAILURE, PRICE = range(5)


@jit
def search_rows(
    start: Floats,
    serve: Floats,
    give_up: Floats,
    penalty: Floats,
    weight: Floats,
    between: Floats,
    failure: Floats,
    order: Ints,
    knots: Floats,
    knot_count: Ints,
    prices: Floats,
    first_row: int,
    step_limit: int,
    steps_left: int,
    sites: Ints,
    value: Floats,
    bound: Floats,
) -> int:
    """Fill `sites`, `value` and `bound` from `first_row` on, and return the first row left undone."""
    depth, width = len(knots), len(failure)
    own, usable = np.empty((5, width)), np.empty(width, np.int64)
    legs = np.empty((len(between), len(between)))
    base, slope = np.empty((depth, knots.shape[1], width)), np.empty((depth, knots.shape[1], width))
    at_knots, options = np.empty((knots.shape[1], width)), np.empty((depth + 2, width))
    path, state = np.empty(depth, np.int64), np.empty((2, depth))
    for row in range(first_row, len(penalty)):
        if steps_left <= 0:
            return row
        count = 0
        for site in order[row]:
            if prices[row, site] < weight[row] * penalty[row] and serve[row, site] < np.inf:
                usable[count] = site
                own[START, count] = start[row, site]
                own[SERVE, count] = serve[row, site] * (1 - failure[site])
                own[GIVE_UP, count] = give_up[row, site]
                own[FAILURE, count] = failure[site]
                own[PRICE, count] = prices[row, site] / weight[row]
                count += 1
        if count == 0 or depth == 0:
            bound[row] = value[row]
            continue
        if len(between) and depth > 1:
            for origin in range(count):
                for target in range(count):
                    legs[origin, target] = between[usable[origin], usable[target]]
        ranks = min(depth, count)
        steps = _fill_table(own, legs, count, ranks, knots, knot_count, base, slope, at_knots, options[0])
        best, least, searched = _descend(
            own, legs, count, ranks, knots, knot_count, base, slope, options, path, state,
            penalty[row], step_limit, sites[row],
        )  # fmt: skip
        for rank in range(ranks):
            if sites[row, rank] != NO_SITE:
                sites[row, rank] = usable[sites[row, rank]]
        value[row], bound[row] = best * weight[row], least * weight[row]
        steps_left -= steps + searched
    return len(penalty)


@jit
def _segment(knots: Floats, knot_count: Ints, rank: int, reach: float) -> int:
    segment = 0
    while segment + 2 < knot_count[rank] and knots[rank, segment + 1] < reach:
        segment += 1
    return segment


@jit
def _fill_table(
    own: Floats,
    legs: Floats,
    count: int,
    ranks: int,
    knots: Floats,
    knot_count: Ints,
    base: Floats,
    slope: Floats,
    at_knots: Floats,
    scratch: Floats,
) -> int:
    """Make `base + slope × reach` a lower bound on all costs from arriving at a site at a rank."""
    steps, bits = 0, scratch.view(np.int64)
    for rank in range(ranks - 1, -1, -1):
        points = knot_count[rank]
        for knot in range(points):
            reach = knots[rank, knot]
            for site in range(count):
                onward = reach * own[FAILURE, site]
                rest = onward * own[GIVE_UP, site]
                if rank + 1 < ranks and own[FAILURE, site] > 0:
                    segment = _segment(knots, knot_count, rank + 1, onward)
                    if onward < NEGLIGIBLE:
                        rest = 0.0
                    elif len(legs):
                        for other in range(count):
                            cost = legs[site, other] + slope[rank + 1, segment, other]
                            scratch[other] = base[rank + 1, segment, other] + onward * cost
                        # Non-negative floats sort as their bits do, and integer minima are vectorised.
                        least = bits[0]
                        for other in range(count):
                            least = min(least, bits[other])
                        bits[0] = least
                        rest = min(rest, scratch[0])
                    else:
                        for other in range(site + 1, count):
                            cost = slope[rank + 1, segment, other]
                            rest = min(rest, base[rank + 1, segment, other] + onward * cost)
                    steps += count
                at_knots[knot, site] = own[PRICE, site] + reach * own[SERVE, site] + rest
        for segment in range(max(points - 1, 1)):
            for site in range(count):
                low, rise = at_knots[segment, site], 0.0
                if points > 1:
                    rise = max(at_knots[segment + 1, site] - low, 0.0)
                    rise /= knots[rank, segment + 1] - knots[rank, segment]
                slope[rank, segment, site] = rise
                base[rank, segment, site] = max(low - rise * knots[rank, segment], 0.0)
        steps += points * count
    return steps


@jit
def _descend(
    own: Floats,
    legs: Floats,
    count: int,
    ranks: int,
    knots: Floats,
    knot_count: Ints,
    base: Floats,
    slope: Floats,
    options: Floats,
    path: Ints,
    state: Floats,
    best: float,
    step_limit: int,
    chain: Ints,
) -> tuple[float, float, int]:
    """Try the most promising site first. Returns the best value, a lower bound and the steps taken."""
    spent, reach = state[0], state[1]
    spent[0], reach[0] = 0.0, 1.0
    for site in range(count):
        options[0, site] = own[START, site] + base[0, 0, site]
    rank, steps, unexplored = 0, 0, np.inf
    while rank >= 0:
        site, promise = 0, np.inf
        for other in range(count):
            if options[rank, other] < promise:
                site, promise = other, options[rank, other]
        steps += count
        if promise >= best * (1 - TIE):
            rank -= 1
            continue
        if steps > step_limit:
            unexplored = min(unexplored, promise)
            rank -= 1
            continue
        options[rank, site], path[rank] = np.inf, site
        leg = own[START, site] if rank == 0 else legs[path[rank - 1], site] if len(legs) else 0.0
        paid = spent[rank] + own[PRICE, site] + reach[rank] * (leg + own[SERVE, site])
        onward = reach[rank] * own[FAILURE, site]
        if paid + onward * own[GIVE_UP, site] < best * (1 - TIE):
            best = paid + onward * own[GIVE_UP, site]
            for place in range(ranks):
                chain[place] = path[place] if place <= rank else NO_SITE
        if rank + 1 == ranks or onward < NEGLIGIBLE:
            continue
        rank += 1
        spent[rank], reach[rank] = paid, onward
        segment = _segment(knots, knot_count, rank, onward)
        for other in range(count):
            # Under perfect information a set of sites is best tried cheapest first.
            leg = legs[site, other] if len(legs) else 0.0 if other > site else np.inf
            cost = leg + slope[rank, segment, other]
            options[rank, other] = paid + base[rank, segment, other] + onward * cost
        for place in range(rank):
            options[rank, path[place]] = np.inf
    return best, min(best, unexplored), steps
