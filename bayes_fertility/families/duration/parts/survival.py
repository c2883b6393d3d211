"""The distribution of an interval at given parameters, in NumPy, for simulation and prediction."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, log_ndtr, ndtri_exp

from bayes_fertility.errors import SpecError, suggest
from bayes_fertility.families.duration.parts.timeline import shape_groups, stages
from bayes_fertility.families.duration.spec import DurationSpec

# From the standardised log time to the cumulative hazard, and back.
_BASELINES: dict[str, tuple[Callable, Callable]] = {
    "lognormal": (lambda z: -log_ndtr(-z), lambda h: -ndtri_exp(-h)),
    "loglogistic": (lambda z: np.logaddexp(0, z), lambda h: h + np.log(-np.expm1(-h))),
    "weibull": (np.exp, np.log),
}
# From the cumulative hazard to -log S, averaged over a frailty of variance v, and back.
_FRAILTIES: dict[str | None, tuple[Callable, Callable]] = {
    None: (lambda h, v: h, lambda g, v: g),
    "gamma": (lambda h, v: np.log1p(v * h) / v, lambda g, v: np.expm1(v * g) / v),
    "inverse-gaussian": (
        lambda h, v: 2 / (1 / h + np.sqrt(h**-2 + 2 * v / h)),
        lambda g, v: g + v * g**2 / 2,
    ),
}


@dataclass(frozen=True)
class IntervalDistribution:
    """Arrays have the axes (draw, row, time); `eta` and `edges` have one more in front, for the stage."""

    spec: DurationSpec
    eta: np.ndarray
    edges: np.ndarray
    shape: np.ndarray
    variance: np.ndarray
    logit: np.ndarray  # -inf without a stopping equation

    @classmethod
    def of(cls, spec: DurationSpec, draws: pd.DataFrame, frame: pd.DataFrame) -> "IntervalDistribution":
        """At zero effects, for each row of covariates."""
        edges, frames = stages(spec, frame)
        eta = np.array(
            [spec.formulas["interval"].predict_draws(draws["interval"], stage) for stage in frames]
        )
        logit = np.full(eta.shape[1:], -np.inf)
        if "stopping" in spec.equations:
            logit = spec.formulas["stopping"].predict_draws(_own(spec, draws, "stopping"), frame)
        group, endings = shape_groups(spec, frame)

        def per_row(term: str) -> np.ndarray:
            return _own(spec, draws, "interval", [term + e for e in endings]).to_numpy(float)[:, group, None]

        variance = np.maximum(per_row("frailty_variance"), 1e-100) if spec.frailty else np.zeros((1, 1, 1))
        shape = per_row(spec.shape_term)
        return cls(spec, eta[..., None], edges.T[:, None, :, None], shape, variance, logit[..., None])

    def moved(
        self, interval: np.ndarray | float, stopping: np.ndarray | float = 0.0
    ) -> "IntervalDistribution":
        """With effects, by draw and row, added to the two predictors."""
        interval, stopping = np.asarray(interval)[..., None], np.asarray(stopping)[..., None]
        return replace(self, eta=self.eta + interval, logit=self.logit + stopping)

    @property
    def stopping(self) -> np.ndarray:
        """The chance of no further birth."""
        return expit(self.logit)

    def _clock(self) -> tuple[np.ndarray, np.ndarray | float, np.ndarray | float]:
        """Each stage's rate, and the scale and power in z = scale log sum rate (end^power - start^power)."""
        if self.spec.distribution == "weibull":
            return np.exp(self.eta), 1.0, self.shape
        return np.exp(-self.eta), 1 / self.shape, 1.0

    def log_survival(self, months: np.ndarray | float) -> np.ndarray:
        """The log chance that the interval outlasts ``months``, given that a birth will come."""
        rates, scale, power = self._clock()
        time = np.maximum(np.asarray(months) - self.spec.shift, 0.0)
        with np.errstate(divide="ignore", over="ignore"):
            elapsed = (rates * np.diff(np.minimum(self.edges, time) ** power, axis=0)).sum(axis=0)
            hazard = _BASELINES[self.spec.distribution][0](scale * np.log(elapsed))
            return -_FRAILTIES[self.spec.frailty][0](hazard, self.variance)

    def months_at(self, log_survival: np.ndarray) -> np.ndarray:
        """The inverse of `log_survival`. At the log of a uniform number it is a draw of the interval."""
        rates, scale, power = self._clock()
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            hazard = _FRAILTIES[self.spec.frailty][1](-log_survival, self.variance)
            left = np.exp(_BASELINES[self.spec.distribution][1](hazard) / scale)
            time = np.zeros(())
            for rate, start, end in zip(rates, self.edges[:-1], self.edges[1:], strict=True):
                span = np.where(end > start, end**power - start**power, 0.0)
                spent = np.minimum(left / rate, span)
                time, left = time + spent, np.where(spent < span, 0.0, np.nan_to_num(left - rate * spent))
            return self.spec.shift + time ** (1 / power)


def _own(
    spec: DurationSpec, draws: pd.DataFrame, equation: str, terms: list[str] | None = None
) -> pd.DataFrame:
    """One equation's parameters, or some of them."""
    own = draws[equation] if equation in draws else pd.DataFrame(index=draws.index)
    absent = [term for term in terms or [] if term not in own]
    if absent or own.columns.empty:
        problems = [f'no value for "{term}" of {equation}; {suggest(term, own.columns)}' for term in absent]
        raise SpecError.listing(spec.name, problems or [f"no parameter of {equation} has a value"])
    return own if terms is None else own[terms]
