"""From the rows of an equation to the few sums that its likelihood needs, and their gradients back."""

from typing import NamedTuple

import numpy as np

from bayes_fertility.numerics import exp, inner, jit, log

CAP = 100.0  # on a predictor and on an effect, so that products stay finite


class Exposure(NamedTuple):
    """The outcomes and the quadrature. The rows of the equations follow each other in `survived`."""

    survived: np.ndarray  # per row: the time that passed without an event
    window: np.ndarray  # per row: its months in which an event may lie; 1 for an event at an exact time
    row_starts: np.ndarray  # equations x (mothers + 1): each mother's first row
    event_starts: np.ndarray  # the same for her first event
    event_rows: np.ndarray  # per event: the first and the last row of its window
    z_rule: np.ndarray  # nodes, and log weights for a flat density
    y_rule: np.ndarray  # nodes, and log weights
    exact_times: bool
    gamma: bool  # a gamma frailty, whose variance is the one scalar, takes the place of the normal effect


class Sums(NamedTuple):
    """One equation, for a run of mothers. Going back, `total` and `within` hold their own gradients."""

    hazard: np.ndarray  # per row
    total: np.ndarray  # per mother: the hazard summed over the time without an event
    count: np.ndarray  # type: ignore[assignment]  # per mother: her events
    logs: np.ndarray  # per mother: the sum of log `within` over her events
    within: np.ndarray  # per event: the hazard summed over its window
    owner: np.ndarray  # per event: its mother


@jit
def new_sums(rows: int, mothers: int, events: int) -> Sums:
    per_mother = np.zeros((3, mothers))
    return Sums(
        np.empty(rows),
        per_mother[0],
        per_mother[1],
        per_mother[2],
        np.zeros(events),
        np.empty(events, np.uint32),
    )


@jit
def collapse(data: Exposure, equation: int, eta: np.ndarray, first: int, end: int) -> Sums:
    """The sums of the mothers from ``first`` to before ``end``."""
    rows, events = data.row_starts[equation, first : end + 1], data.event_starts[equation, first : end + 1]
    sums = new_sums(rows[-1] - rows[0], end - first, events[-1] - events[0])
    _collapse(data, rows, events, eta[rows[0] - data.row_starts[equation, 0] :], sums)
    return sums


@inner
def _collapse(data: Exposure, rows: np.ndarray, events: np.ndarray, eta: np.ndarray, sums: Sums) -> None:
    hazard, origin, windows = sums.hazard, rows[0], data.event_rows[events[0] : events[-1]]
    for row in range(len(hazard)):
        hazard[row] = exp(CAP if eta[row] > CAP else eta[row])
    for mother in range(len(sums.total)):
        own, survived, total = hazard[rows[mother] - origin :], data.survived[rows[mother] :], 0.0
        for row in range(rows[mother + 1] - rows[mother]):
            total += own[row] * survived[row]
        sums.total[mother], sums.count[mother] = total, events[mother + 1] - events[mother]
        sums.owner[events[mother] - events[0] : events[mother + 1] - events[0]] = mother
    for event in range(len(windows)):
        row = windows[event, 0]
        while row <= windows[event, 1]:
            sums.within[event] += hazard[row - origin] * data.window[row]
            row += 1
        sums.logs[sums.owner[event]] += log(sums.within[event])


@inner
def distribute(data: Exposure, equation: int, first: int, grads: Sums, grad_eta: np.ndarray) -> None:
    """Fill in these mothers' rows of ``grad_eta``, from the gradients of their sums."""
    rows, windows = data.row_starts[equation, first:], data.event_rows[data.event_starts[equation, first] :]
    hazard, origin, out = grads.hazard, rows[0], grad_eta[rows[0] - data.row_starts[equation, 0] :]
    for mother in range(len(grads.total)):
        at, grad_total = rows[mother] - origin, grads.total[mother]
        own, survived, target = hazard[at:], data.survived[rows[mother] :], out[at:]
        for row in range(rows[mother + 1] - rows[mother]):
            target[row] = grad_total * own[row] * survived[row]
    for event in range(len(grads.within)):
        row = windows[event, 0]
        while row <= windows[event, 1]:
            out[row - origin] += grads.within[event] * hazard[row - origin] * data.window[row]
            row += 1
