"""A mother's effects, given her closed intervals, as linear functions of three standard normal variables.

Her factors u are rotated so that the continuation effect depends on the first alone, and the mortality
effect on the first two. Let b be the interval's loadings, and R the sum of her n closed residuals. Then

    u | intervals = b R / (sigma^2 + n b'b) + U z,        U U' = (I + n b b' / sigma^2)^-1,

where U is lower triangular, which keeps that order. All of it depends on her data through n and R alone.
"""

import numpy as np

from bayes_fertility.numerics import inner, jit, ordered_jit

# A geometry is a 6 x 5 table. An equation's row gives the argument of its distribution function:
#   GAIN * predictor + SLOPE * R + Z1 * z1 + Z2 * z2 + Z3 * z3.
MORTALITY, INTERVAL, CONTINUATION, FIRST, REST, WINDOW = range(6)
Z1, Z2, Z3, SLOPE, GAIN = range(5)
# The row REST has the correlation that is left between the first-born's and the open interval's errors, and
# the closed intervals' log density: CONSTANT + PER_EXACT * exact ones + SUM * R^2 + SQUARES * sum of squares.
CORRELATION, CONSTANT, PER_EXACT, SUM, SQUARES = range(5)
# A measurement interval's probability takes STRETCH times the interval's argument, and WIDTH times its own
# ends.
STRETCH, WIDTH = range(2)
SHAPE = (6, 5)

# The parameters are the loadings at these positions of a 4 x 3 matrix, and then sigma.
LOADINGS = ((0, 0), (1, 0), (1, 1), (2, 0), (2, 1), (2, 2), (3, 0), (3, 1))
_STEP = 1e-40
_LEAST_VARIANCE = 1e-14  # of the continuation effect's own part: it keeps the rotation defined


@ordered_jit
def _power(x: complex, power: float) -> complex:
    """x^power for power = +-1/2 or -1, where x has a vanishing imaginary part."""
    value = 1.0 / x.real if power == -1.0 else np.sqrt(x.real) if power > 0 else 1.0 / np.sqrt(x.real)
    return complex(value, power * value / x.real * x.imag)


@ordered_jit
def _log(x: complex) -> complex:
    return complex(np.log(x.real), x.imag / x.real)


@inner
def _fill(table: np.ndarray, p: np.ndarray, closed: float, analytic: float, logit: bool) -> None:
    """One geometry. The share ``analytic`` of z3's variance is added to the errors', and needs no nodes."""
    own = p[4] * p[4] + p[5] * p[5] + _LEAST_VARIANCE
    sd, per_sd = _power(own + p[3] * p[3], 0.5), _power(own + p[3] * p[3], -0.5)
    cos1, sin1 = p[3] * per_sd, _power(own, 0.5) * per_sd
    cos2, sin2 = p[4] * _power(own, -0.5), _power(p[5] * p[5] + _LEAST_VARIANCE, 0.5) * _power(own, -0.5)
    rows = ((p[0], 0j), (p[1], p[2]), (0j, 0j), (p[6], p[7]))
    for row in range(4):
        first, second = rows[row]
        table[row, Z1] = first * cos1 + second * cos2 * sin1
        table[row, Z2] = first * sin1 - second * cos2 * cos1
        table[row, Z3] = second * sin2
        table[row, SLOPE] = 0.0
    table[CONTINUATION, Z1] = sd

    # With d_k = 1 + precision * (sum of b_j^2 over j >= k), column k of U is sqrt(d_{k+1} / d_k) on the
    # diagonal and -precision * b_j b_k / sqrt(d_k d_{k+1}) below it.
    per_variance = _power(p[8] * p[8], -1.0)
    precision = closed * per_variance
    after = 1.0 + 0j
    for k in range(2, -1, -1):
        b = table[INTERVAL, k]
        d = after + precision * b * b
        shrink = _power(d * after, -0.5)
        for row in range(4):
            loading, later = table[row, k], table[row, SLOPE]
            table[row, k] = (loading * after - precision * b * later) * shrink
            table[row, SLOPE] = later + loading * b
        after = d
    for row in range(4):
        table[row, SLOPE] *= per_variance * _power(after, -1.0)
        table[row, GAIN] = 1.0
    table[REST, CONSTANT] = -0.5 * _log(after)
    table[REST, PER_EXACT] = -0.5 * _log(2 * np.pi * p[8] * p[8])
    table[REST, SUM] = 0.5 * per_variance * table[INTERVAL, SLOPE]
    table[REST, SQUARES] = -0.5 * per_variance

    interval, first = table[INTERVAL, Z3], 0j if logit else table[FIRST, Z3]
    interval_gain = _power(p[8] * p[8] + analytic * interval * interval, -0.5)
    first_gain = _power(1.0 + analytic * first * first, -0.5)
    table[REST, CORRELATION] = analytic * interval * first * interval_gain * first_gain

    # A measurement interval's probability over its Gaussian approximation, averaged over that variance t^2,
    # is the same ratio with sigma^2 / sqrt(sigma^2 - t^2) for sigma. Any closed interval makes t less than
    # sigma.
    narrowed = p[8] * p[8] - analytic * interval * interval * (1.0 - 1e-12 if closed else 0.0)
    for column in range(5):
        table[WINDOW, column] = 0.0
    table[WINDOW, STRETCH] = _power(narrowed, -0.5) * _power(interval_gain, -1.0)
    table[WINDOW, WIDTH] = _power(narrowed, 0.5) * per_variance
    per_window = -0.5 * _log(narrowed * per_variance)
    table[REST, CONSTANT] += closed * per_window
    table[REST, PER_EXACT] -= per_window

    for column in range(5):
        share = np.sqrt(1.0 - analytic) if column == Z3 else 1.0
        table[INTERVAL, column] *= share * interval_gain
        table[FIRST, column] *= share * first_gain


@jit
def geometries(parameters: np.ndarray, kinds: np.ndarray, logit: bool) -> np.ndarray:
    """For each kind (closed intervals, analytic share): its geometry, then the derivative by each parameter.

    The derivatives are complex steps, f'(x) = Im f(x + ih) / h, which are exact to rounding.
    """
    size = len(parameters)
    result = np.empty((len(kinds), 1 + size, *SHAPE))
    table, stepped = np.empty(SHAPE, dtype=np.complex128), np.empty(size, dtype=np.complex128)
    for kind in range(len(kinds)):
        for moved in range(size):
            for k in range(size):
                stepped[k] = complex(parameters[k], _STEP if k == moved else 0.0)
            _fill(table, stepped, kinds[kind, 0], kinds[kind, 1], logit)
            for row in range(len(table)):
                for column in range(5):
                    result[kind, 0, row, column] = table[row, column].real
                    result[kind, 1 + moved, row, column] = table[row, column].imag / _STEP
    return result
