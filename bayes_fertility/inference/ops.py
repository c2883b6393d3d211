"""Our two additions to PyTensor and PyMC: the fast likelihood as an Op, and a transform for sds."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayes_fertility.inference.fast import FastLikelihood


class LikelihoodOp(Op):
    """Maps the flat vector of a `FastLikelihood` to its value and gradient."""

    def __init__(self, fast: FastLikelihood) -> None:
        self.fast = fast

    def make_node(self, flat: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(flat)], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        value, outputs[1][0] = self.fast(np.array(inputs[0]))
        outputs[0][0] = np.asarray(value)

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        return [cotangents[0] * outputs[1]]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


class RayleighQuantile(Transform):
    """sd = sinh(r), where r = scale sqrt(-log Phi(-x)) is Rayleigh if x is standard normal.

    When the data allow an sd of zero, its log has a long left tail, which is the slowest thing for NUTS to
    explore. On this scale that tail is normal. Above 1 the scale is logarithmic, which straightens
    the ridge between a large sd and the coefficients of a binary outcome.
    """

    name = "quantile"
    ndim_supp = 0

    def __init__(self, scale: Any) -> None:
        self.scale = scale

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.sinh(self.scale * pt.sqrt(_surprise(value)))

    def forward(self, value: Any, *inputs: Any) -> Any:
        surprise = (pt.arcsinh(value) / self.scale) ** 2
        low, high = -pt.erfcinv(-2 * pt.expm1(-surprise)), pt.erfcinv(2 * pt.exp(-surprise))
        far = pt.sqrt(surprise)  # where that underflows, a fixed point of `_surprise`
        for _ in range(3):
            far = pt.sqrt(surprise + pt.log(pt.erfcx(far) / 2))
        return np.sqrt(2) * pt.switch(surprise < 1, low, pt.switch(surprise < 700, high, far))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        surprise = _surprise(value)
        slope = self.scale * pt.cosh(self.scale * pt.sqrt(surprise))
        return pt.log(slope / np.sqrt(8 * np.pi)) - value**2 / 2 + surprise - pt.log(surprise) / 2


def _surprise(x: Any) -> Any:
    """-log Phi(-x), precise in both tails."""
    half = pt.switch(x > 0, x, -x) * np.sqrt(0.5)  # abs would have no slope at 0
    log_tail = pt.log(pt.erfcx(half) / 2) - half**2
    return pt.switch(x > 0, -log_tail, -pt.log1p(-pt.exp(log_tail)))
