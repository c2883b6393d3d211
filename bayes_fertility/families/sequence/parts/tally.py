"""The outcomes of simulated birth histories, overall and by birth order."""

import numpy as np

from bayes_fertility.families.sequence.parts.process import Step

OUTCOMES = {
    "mortality": "Deaths (% of births)",
    "mean_interval": "Mean interval (months)",
    "median_interval": "Median interval (months)",
    "geometric_interval": "Geometric mean interval (months)",
    "births": "Births per mother",
    "survivors": "Survivors per mother",
    "births_share": "Mothers with so many births (%)",
    "survivors_share": "Mothers with so many survivors (%)",
}
ORDERS = 40  # the most births that a scenario may allow
_PER_MONTH = 8  # medians are read off a histogram with so many bins a month
_BINS = 240 * _PER_MONTH


def _with_whole(halves: np.ndarray) -> np.ndarray:
    """Sums by draw and half, with the sum of both halves in front."""
    halves = halves.reshape(-1, 2, *halves.shape[1:])
    return np.concatenate([halves.sum(axis=1, keepdims=True), halves], axis=1)


def _medians(histograms: np.ndarray) -> np.ndarray:
    """Medians of histograms along the last axis, with each bin's weight spread evenly over it."""
    below = histograms.cumsum(axis=-1)
    half = below[..., -1:] / 2
    middle = (below < half).sum(axis=-1, keepdims=True)
    beyond = (np.take_along_axis(below, middle, -1) - half) / np.take_along_axis(histograms, middle, -1)
    return ((middle + 0.5 - beyond) / _PER_MONTH)[..., 0]


class Tally:
    """Weighted sums over the births of some draws. Mothers in odd and even positions form the two halves."""

    def __init__(self, draws: int, weights: np.ndarray) -> None:
        self._groups = 2 * draws
        self._group = (2 * np.arange(draws)[:, None] + np.arange(len(weights)) % 2).ravel()
        self._weight = np.tile(weights, draws)
        self._survivors = np.zeros(len(self._group))
        self._births, self._deaths, self._months, self._logs = np.zeros((4, self._groups, ORDERS + 2))
        self._median = np.full((draws, 3, ORDERS + 2), np.nan)
        self._histogram = np.zeros((draws, 3, _BINS))

    def add(self, step: Step) -> None:
        group, weight = self._group[step.rows], self._weight[step.rows]
        order, died = step.birth.order, step.birth["died"]
        self._births[:, order] = np.bincount(group, weight, self._groups)
        self._deaths[:, order] = np.bincount(group, weight * died, self._groups)
        self._survivors[step.rows] += 1 - died
        if order > 1:
            months = step.birth["preceding_interval"]
            self._months[:, order] = np.bincount(group, weight * months, self._groups)
            self._logs[:, order] = np.bincount(group, weight * np.log(months), self._groups)
            bins = np.minimum(months * _PER_MONTH + 0.5, _BINS - 1).astype(int)
            counts = np.bincount(group * _BINS + bins, weight, self._groups * _BINS)
            histogram = _with_whole(counts.reshape(-1, _BINS))
            self._histogram += histogram
            with np.errstate(invalid="ignore"):
                self._median[..., order] = _medians(histogram)

    def outcomes(self) -> np.ndarray:
        """`OUTCOMES` with the axes draw, part, outcome and step: overall, then the numbers 0 to `ORDERS`."""
        births, deaths, months = map(_with_whole, (self._births, self._deaths, self._months))
        cells = self._group * (ORDERS + 2) + self._survivors.astype(int)
        by_survivors = np.bincount(cells, self._weight, self._births.size).reshape(self._births.shape)
        mothers = births[..., 1:2]
        order = np.arange(ORDERS + 2)
        reached = np.where((births > 0).any(axis=(0, 1)), 1.0, np.nan)

        def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
            overall = top.sum(axis=-1, keepdims=True) / bottom.sum(axis=-1, keepdims=True)
            return np.concatenate([overall, top / bottom * reached], axis=-1)

        def share(count: np.ndarray) -> np.ndarray:
            return np.concatenate([mothers * np.nan, 100 * count / mothers], axis=-1)

        with np.errstate(all="ignore"):
            outcomes = [
                100 * ratio(deaths, births),
                ratio(months, births * (order > 1)),
                np.concatenate([_medians(self._histogram)[..., None], self._median], axis=-1),
                np.exp(ratio(_with_whole(self._logs), births * (order > 1))),
                ratio(births, mothers),
                ratio(births - deaths, mothers),
                share((births - np.roll(births, -1, axis=-1)) * reached),
                share(_with_whole(by_survivors) * np.where(order == 0, 1.0, reached)),
            ]
        return np.stack(outcomes, axis=2)[..., :-1]
