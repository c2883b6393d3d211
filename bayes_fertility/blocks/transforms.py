"""Changes of variable that make sampling fast, and leave the named variables on the reported scale.

A transform is given its variable's inputs: the size, the parameters, then the random generators.
"""

import math
from itertools import combinations
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Apply

from bayes_fertility.blocks import standardising
from bayes_fertility.blocks.correlations import from_partial, to_partial
from bayes_fertility.blocks.ops import CompiledOp, Standardise, is_used
from bayes_fertility.blocks.sample import Sample
from bayes_fertility.numerics import floats, jit, log_normal_cdf
from bayes_fertility.numerics.calling import by_address

_QUANTILE_SCALE = 0.1  # of `RayleighQuantile`, as a share of the prior's scale


class Whitened(Transform):
    """coefficients = shift + scale (start + steps @ y), where the columns of X @ steps are uncorrelated."""

    name = "whitened"
    ndim_supp = 1

    def __init__(self, start: np.ndarray, steps: np.ndarray) -> None:
        self.start, self.steps = start, steps

    def backward(self, value: Any, *inputs: Any) -> Any:
        return inputs[1] + inputs[2] * (self.start + pt.dot(self.steps, value))

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.dot(np.linalg.inv(self.steps), (value - inputs[1]) / inputs[2] - self.start)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return np.linalg.slogdet(self.steps)[1] + len(self.start) * pt.log(inputs[2])


class ClusterStandardised(Transform):
    """The clusters' factors, from coordinates in which their posterior is nearly standard normal."""

    name = "standardised"
    ndim_supp = 2

    def __init__(self, sample: Sample) -> None:
        self.sample = sample

    def backward(self, value: Any, *inputs: Any) -> Any:
        return Standardise(self.sample)(value, inputs[1])[0]

    def forward(self, value: Any, *inputs: Any) -> Any:
        return Standardise(self.sample, standardising.from_factors)(value, inputs[1])[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        by_weights = self.sample.layout.shape[1] * np.log(self.sample.likelihood.cluster_weights) / 2
        return Standardise(self.sample)(value, inputs[1])[1] - by_weights


class PartlyCentred(Transform):
    """Coefficients with a shared prior, from coordinates in which their posterior is nearly standard normal.

    Let a coefficient's distance d from its prior's centre have the prior sd s and a likelihood of about
    exp(h d - p d^2 / 2). Then d = s^2 h / q + s z / sqrt(q), where q = 1 + s^2 p, is an exact change of
    variables. It is made along each of the orthonormal ``axes``. The variable's
    first parameters are the centre, s, and a factor by which the likelihood is stretched.
    """

    name = "standardised"
    ndim_supp = 1

    def __init__(self, precision: np.ndarray, shift: np.ndarray, axes: np.ndarray) -> None:
        self.axes, self.precision = axes, np.maximum(np.diag(axes.T @ precision @ axes), 0.0)
        self.shift, self.pull = shift @ axes, precision.sum(axis=0) @ axes

    def _moments(self, centre: Any, scale: Any, stretch: Any) -> tuple[Any, Any]:
        variance = 1 / (scale**-2 + self.precision / stretch**2)
        return variance * (self.shift - centre / stretch * self.pull) / stretch, pt.sqrt(variance)

    def mean(self, centre: Any, scale: Any, stretch: Any) -> Any:
        return centre + pt.dot(self.axes, self._moments(centre, scale, stretch)[0])

    def backward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = self._moments(*inputs[1:4])
        return inputs[1] + pt.dot(self.axes, mean + sd * value)

    def forward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = self._moments(*inputs[1:4])
        return (pt.dot(value - inputs[1], self.axes) - mean) / sd

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self._moments(*inputs[1:4])[1]).sum()


class EffectScales(Transform):
    """Sds by `RayleighQuantile`, correlations by the arctanh of the partial ones, and loadings as they are.

    All are divided by the variable's one parameter first.
    """

    name = "quantile"
    ndim_supp = 1

    def __init__(self, widths: np.ndarray, size: int, loadings: int) -> None:
        self.sd, self.size, self.pairs = (
            RayleighQuantile(_QUANTILE_SCALE * widths),
            size,
            list(combinations(range(size), 2)),
        )
        self.sds, self.loadings = len(widths), loadings
        self.middle = slice(self.sds, self.sds + len(self.pairs))

    def joined(self, sds: Any, correlations: Any, whole: Any) -> Any:
        """With the loadings, which are the end of ``whole``. A part that this variable lacks is left out."""
        parts = [sds] * bool(self.sds) + [correlations] * bool(self.pairs)
        parts += [whole[self.middle.stop :]] * bool(self.loadings)
        return pt.concatenate(parts) if len(parts) > 1 else parts[0]

    def backward(self, value: Any, *inputs: Any) -> Any:
        correlations = from_partial(pt.tanh(value[self.middle]), self.size)
        return inputs[1] * self.joined(self.sd.backward(value[: self.sds]), correlations, value)

    def forward(self, value: Any, *inputs: Any) -> Any:
        value = value / inputs[1]
        partial = to_partial(value[self.middle], self.size)
        return self.joined(self.sd.forward(value[: self.sds]), pt.arctanh(partial), value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        total = pt.log(inputs[1]).sum() + self.sd.log_jac_det(value[: self.sds]).sum()
        if not self.pairs:
            return total
        powers = np.array([(self.size - column) / 2 for column, _ in self.pairs])
        return total - 2 * pt.dot(powers, pt.log(pt.cosh(value[self.middle])))


class RayleighQuantile(Transform):
    """sd = sinh(r), where r = scale sqrt(-log Phi(-x)) is Rayleigh if x is standard normal.

    When the data allow an sd of zero, its log has a long left tail, which is the slowest thing for NUTS to
    explore. On this scale that tail is normal. Above 1 the scale is logarithmic, which straightens
    the ridge between a large sd and the coefficients of a binary outcome.
    """

    name = "quantile"
    ndim_supp = 0

    def __init__(self, scale: Any, unit: Any = 1.0) -> None:
        self.scale, self.unit = scale, unit  # the sd is measured in that unit

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.unit * self._mapped(value, 0)

    def forward(self, value: Any, *inputs: Any) -> Any:
        surprise = (pt.arcsinh(value / self.unit) / self.scale) ** 2
        low, high = -pt.erfcinv(-2 * pt.expm1(-surprise)), pt.erfcinv(2 * pt.exp(-surprise))
        far = pt.sqrt(surprise)  # where that underflows, a fixed point of `_surprise`
        for _ in range(3):
            far = pt.sqrt(surprise + pt.log(pt.erfcx(far) / 2))
        return np.sqrt(2) * pt.switch(surprise < 1, low, pt.switch(surprise < 700, high, far))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return np.log(self.unit) + self._mapped(value, 1)

    def _mapped(self, value: Any, output: int) -> Any:
        mapped = _Rayleigh()(pt.atleast_1d(value), self.scale + np.zeros(1))[output]
        return mapped if value.ndim else mapped[0]


@jit
def _rayleigh(x: np.ndarray, scales: np.ndarray) -> tuple:
    """The sd, the log of its slope, and the slopes of both."""
    sd, log_slope, slope, bend = np.empty((4, len(x)))
    for i in range(len(x)):
        scale = scales[min(i, len(scales) - 1)]
        surprise = -log_normal_cdf(-x[i]) if x[i] > 0 else -math.log1p(-math.erfc(-x[i] / math.sqrt(2)) / 2)
        r, log_hazard = scale * math.sqrt(surprise), surprise - x[i] ** 2 / 2 - math.log(2 * math.pi) / 2
        log_speed = np.log(scale / 2) + log_hazard - np.log(surprise) / 2  # of r
        sd[i], log_slope[i] = np.sinh(r), log_speed + np.log(np.cosh(r))
        slope[i], hazard = np.exp(log_slope[i]), np.exp(log_hazard)
        bend[i] = np.tanh(r) * np.exp(log_speed) + hazard - x[i] - hazard / (2 * surprise)
    return sd, log_slope, slope, bend


class _Rayleigh(CompiledOp):
    """One node in place of some fifty, which a small model's gradient would feel."""

    __props__ = ()

    def make_node(self, x: Any, scales: Any) -> Apply:
        x = pt.as_tensor_variable(x)
        return Apply(self, [x, pt.as_tensor_variable(scales)], [x.type() for _ in range(4)])

    def infer_shape(self, *arguments: Any) -> list:
        return arguments[-1][:1] * 4

    def run(self, tuning: Any, *inputs: np.ndarray) -> tuple:
        return _rayleigh(*map(floats, inputs))

    def compiled(self) -> Any:
        function = by_address(_rayleigh)
        return lambda x, scales: function((x.copy(), scales.copy()))

    def gradients(self, inputs: list, outputs: list, cotangents: list) -> list:
        parts = [g * slope for g, slope in zip(cotangents, outputs[2:], strict=False) if is_used(g)]
        return [sum(parts[1:], parts[0]), pt.zeros_like(inputs[1])]
