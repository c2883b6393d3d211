"""Where adaptive quadrature puts its nodes for a standard normal z that multiplies a rate of events."""

import numpy as np

from bayes_fertility.numerics.compiling import ordered_jit
from bayes_fertility.numerics.elementary import exp, log


@ordered_jit
def place_nodes(sd: float, events: float, rate: float) -> tuple[float, float, float, float, float, float]:
    """The centre and spread of z, and their derivatives by ``rate`` and by ``sd``.

    They are the mode and curvature of the posterior of z if ``events`` is Poisson with mean ``rate``
    exp(``sd`` z).
    """
    variance = sd * sd
    a = min(variance * events, log(max(events / max(rate, 1e-300), 1.0)))
    u, step, steps = 1.0, 1.0, 0
    while abs(step) > 1e-11 and steps < 200:  # Newton's method, which falls to the root from above
        u = exp(a)
        step = (a - variance * (events - rate * u)) / (1.0 + variance * rate * u)
        a -= step
        steps += 1
    mean = rate * u
    precision = 1.0 + variance * mean
    centre, spread = sd * (events - mean), 1.0 / np.sqrt(precision)
    centre_grad_sd = (events - mean * (1.0 + sd * centre)) / precision
    precision_grad_sd = sd * mean * (2.0 + sd * (centre + sd * centre_grad_sd))
    slope = -0.5 * spread / precision
    grad_rate = sd * u / precision
    return centre, spread, -grad_rate, slope * sd * grad_rate, centre_grad_sd, slope * precision_grad_sd
