"""The basis of ``s(x)``: a natural cubic spline, as a straight line and a bend at each inner knot.

A bend is named by its knot and the two beside it. Its second derivative is a triangle of area 1 over them,
so it is 0 below the first, has slope 1 above the third, and its coefficient is a change of slope. Beyond the
outer knots the curve goes on straight. Independent normal bends, with variances in proportion to their
widths, make the slope a random walk in x: the usual penalty on the integral of the squared second derivative.
"""

import numpy as np

from bayes_fertility.numerics import floats, jit

KNOTS, FEWEST_KNOTS, MOST_KNOTS = 10, 3, 40

Bend = tuple[float, float, float]


def knots_for(values: np.ndarray, counts: np.ndarray, most: int) -> np.ndarray:
    """Quantiles that weigh the rows and the distinct values equally, so a long tail gets its share.

    They are rounded to about a hundredth of the smallest gap, for short names.
    """
    known = np.isfinite(values)
    distinct, index = np.unique(values[known], return_inverse=True)
    if len(distinct) < FEWEST_KNOTS:
        return distinct
    if len(distinct) > most:
        weights = np.bincount(index, counts[known]) / counts[known].sum() + 1 / len(distinct)
        ranks = np.cumsum(weights) - weights / 2
        wanted = np.linspace(ranks[0], ranks[-1], most)
        distinct = np.unique(distinct[np.round(np.interp(wanted, ranks, np.arange(len(ranks)))).astype(int)])
    return np.round(distinct, 1 - int(np.floor(np.log10(np.diff(distinct).min()))))


def bend_names(knots: np.ndarray) -> list[str]:
    return [", ".join(f"{knot + 0:.15g}" for knot in knots[j : j + 3]) for j in range(len(knots) - 2)]


def bend_of(name: str) -> Bend | None:
    """The knots in a bend's name; None if it is no such name."""
    try:
        first, middle, last = map(float, name.split(","))
    except ValueError:
        return None
    return (first, middle, last) if -np.inf < first < middle < last < np.inf else None


def bend(values: np.ndarray, knots: Bend) -> np.ndarray:
    return _bend(floats(np.ravel(values)), *knots).reshape(np.shape(values))


@jit
def _bend(values: np.ndarray, first: float, middle: float, last: float) -> np.ndarray:
    rising, falling = 1 / (3 * (last - first) * (middle - first)), 1 / (3 * (last - first) * (last - middle))
    centre = (first + middle + last) / 3
    result = np.empty(len(values))
    for i, x in enumerate(values):
        if x < middle:
            result[i] = rising * max(x - first, 0.0) ** 3
        else:
            result[i] = x - centre + falling * max(last - x, 0.0) ** 3
    return result


def spread_over(bends: list[Bend], points: int) -> np.ndarray:
    """Values from the first knot to the last, as many between each two, so roughly as the data lie."""
    knots = np.unique(bends)
    return np.interp(np.linspace(0, len(knots) - 1, points), np.arange(len(knots)), knots)


def bend_sds(bends: list[Bend]) -> np.ndarray:
    """Prior sds under which the curve's root mean square distance from its best straight line is 1."""
    distinct = sorted(set(bends))
    x = spread_over(bends, 200)
    line = np.column_stack([np.ones_like(x), (x - x.mean()) / x.std()])
    columns = np.column_stack([bend(x, knots) * (knots[2] - knots[0]) ** 0.5 for knots in distinct])
    distance = columns - line @ np.linalg.lstsq(line, columns)[0]
    return np.sqrt([(last - first) / (distance**2).mean(axis=0).sum() for first, _, last in bends])
