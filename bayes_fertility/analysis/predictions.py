"""Predictions of survival curves, for a given woman, a group or a mother in the data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayes_fertility.analysis import simulation
from bayes_fertility.analysis.subjects import Subject, fitted_table, groups, mother_in, settings_of, women
from bayes_fertility.common.display import notebook_html
from bayes_fertility.common.files import write_csv
from bayes_fertility.common.progress import one_stage
from bayes_fertility.errors import InputError
from bayes_fertility.families import families_with, family_of
from bayes_fertility.families.added import AddedTerms
from bayes_fertility.families.spells.forecast import (
    Curves,
    Forecast,
    Mixture,
    band,
    forecast,
    loadings_of,
    spell_log_chances,
    with_added,
)
from bayes_fertility.histories.readers.reading import DataSource
from bayes_fertility.inference import prepare
from bayes_fertility.inference.fits import Fit
from bayes_fertility.numerics import evenly
from bayes_fertility.spec.formula import level_name
from bayes_fertility.spec.parameters import LEVELS

DRAWS, GROUP_DRAWS = 1000, 200
_MOST_ROWS = 200  # of a group; a larger one is thinned evenly, in the order of its chances of a birth
_CURVE_STEP = 4
_LATE = 0.01


@dataclass(frozen=True, repr=False)
class Prediction:
    table: pd.DataFrame  # who, quantity, mean, lower, upper: the posterior mean and the central 95%
    curves: pd.DataFrame  # who, months, survival, lower, upper: the chance of no birth yet
    notices: tuple[str, ...]
    unit: str  # of all its times
    labels: Mapping[str, str] = field(default_factory=dict)  # for the entries of `who` and `quantity`

    def worded(self) -> pd.DataFrame:
        """The table as a person reads it: with labels, and with chances in per cent."""
        table = self.table.replace({"who": self.labels, "quantity": self.labels})
        table.loc[~self.table["quantity"].str.endswith("_spacing"), ["mean", "lower", "upper"]] *= 100
        return table.rename(columns={"quantity": "what", "mean": "estimate"})

    def save(self, folder: Path | str) -> None:
        write_csv(self.table, Path(folder) / "predictions.csv")
        write_csv(self.curves, Path(folder) / "prediction_curves.csv")

    def __repr__(self) -> str:
        return "\n".join([self.worded().to_string(index=False, float_format="{:.1f}".format), *self.notices])

    def _repr_html_(self) -> str:
        return notebook_html("Predictions, with 95% intervals", self.notices, {"": self.worded()})


@one_stage("Predicting")
def predict(
    fit: Fit,
    woman: Mapping[str, Any] | None = None,
    *,
    by: str | None = None,
    where: str | None = None,
    mother: object = None,
    data: DataSource | None = None,
    waited: float | None = None,
    within: float = 24,
    horizon: float | None = None,
    effects: Literal["new", "zero"] = "new",
) -> Prediction:
    """Predict the time to the next birth, and the chance of stopping, from a model of birth intervals.

    Parameters
    ----------
    fit : Fit
        A fit of the `duration` or `cox` family.
    woman : dict, optional
        Values of covariates. A list of values gives a prediction for each. The other covariates stand at
        the sample's median.
    by : str, optional
        A column. The prediction is averaged over the spells of each of its groups.
    where : str, optional
        A condition, such as ``"order == 2"``. The prediction is averaged over the spells that meet it.
    mother : str or int, optional
        A mother in the data. The covariates are those of her last spell, and her random effects follow from
        her history.
    data : path, DataFrame or what `read` returns, optional
        What was fitted. It is needed only for ``by``, ``where`` and ``mother``.
    waited : float, optional
        Everything is conditional on no birth in so many months since the last one. By default that is 0,
        or the length of that mother's open spell.
    within : float
        The chance of a birth is given for so many months from now.
    horizon : float, optional
        The mean spacing is given a birth by this time, by default the longest spell that was fitted.
    effects : {"new", "zero"}
        For a woman who is not in the data, average over her random effects or set them to 0.

    Returns
    -------
    Prediction
        Its ``table`` has the median and mean spacing, counted from the last birth, and the chances of a birth
        soon and of stopping. Its ``curves`` has the survival curves. Both have 95% intervals.

    Examples
    --------
    >>> data = bf.simulate("van-soest-saha", mothers=300)
    >>> spec = {"family": "duration", "equations": {"interval": "died + mother_age"}}
    >>> fit = bf.fit(spec, data, method="ml")
    >>> table = bf.predict(fit, {"died": [0, 1]}).table
    >>> after_survival, after_death = table.loc[table["quantity"] == "median_spacing", "mean"]
    >>> after_death < after_survival
    True
    """
    checks = {
        f"predictions are for the {families_with('curves')} families, and this fit is of {fit.spec.family}. "
        "Use `counterfactual` for it.": "curves" in fit.spec.PREDICTS,
        f"`waited` is a time from 0 up, not {waited}.": waited is None or 0 <= waited < np.inf,
        f"`within` is a time above 0, not {within}.": 0 < within < np.inf,
        f"`horizon` is a time above 0, not {horizon}.": horizon is None or 0 < horizon < np.inf,
        f'`effects` is "new" or "zero", not "{effects}".': effects in ("new", "zero"),
        "ask for either a `mother` or a group (`by`, `where`).": mother is None or not (by or where),
        'a `mother` in the data has random effects of her own; leave out effects "zero".': mother is None
        or effects != "zero",
    }
    if problems := [text for text, holds in checks.items() if not holds]:
        raise InputError.listing(fit.spec.name, problems)
    fit.require_simulable("predictions")
    settings, notices = settings_of(fit, woman or {})
    added = fit.added_terms
    if mother is not None or by or where:
        sample = simulation.data_of(fit, data)
        added = added.of_mothers(prepare(fit.spec, sample).mothers) if added else added
        if mother is not None:
            subjects = mother_in(fit, fitted_table(fit, sample), mother, settings, added)
        else:
            subjects = groups(fit, sample, by, where, settings, added)
    else:
        subjects = women(fit, settings, effects == "new")
    rows, curves = [], []
    for subject in subjects:
        start = subject.waited if waited is None else float(waited)
        end = _horizon(fit, start, horizon)
        found = _forecast(fit, added, subject, effects, start, within, end)
        rows += [(subject.name, name, *_summary(x)) for name, x in _quantities(fit, found, within).items()]
        survival = found.survival[:, ::_CURVE_STEP]
        columns = {"months": found.months[::_CURVE_STEP], "survival": survival.mean(axis=0), **band(survival)}
        curves.append(pd.DataFrame({"who": subject.name, **columns}))
        notices += [*subject.notices, *_cautions(fit, found, start, within, end)]
    notices += [text for text in fit.notices if text.startswith("The stopping share")]
    if not fit.converged:
        notices.append("The fit has not converged, so these predictions can't be relied on.")
    table = pd.DataFrame(rows, columns=["who", "quantity", "mean", "lower", "upper"])
    unit = fit.spec.time_unit
    labels = {subject.name: subject.label for subject in subjects} | {
        "expected_spacing": f"Mean time to the next birth ({unit})",
        "median_spacing": f"Median time to the next birth ({unit})",
        f"birth_within_{within:g}": f"Has a birth within {within:g} {unit} (%)",
        "stopping": "Has no more children (%)",
    }
    return Prediction(
        table, pd.concat(curves, ignore_index=True), tuple(dict.fromkeys(notices)), unit, labels
    )


def _last_birth(fit: Fit) -> float:
    """The time beyond which the fit says nothing."""
    return float(fit.tables["baseline"]["months"].max()) if fit.spec.PARTIAL_LIKELIHOOD else np.inf


def _horizon(fit: Fit, waited: float, asked: float | None) -> float:
    if fit.spec.PARTIAL_LIKELIHOOD:
        horizon = min(asked or np.inf, _last_birth(fit))
        remedy = "A Cox model's curve ends at the last birth."
    else:
        longest = float(fit.tables["covariates"].set_index("variable").loc["months", "highest"])
        horizon, remedy = asked or max(longest, 1.5 * waited), "Raise `horizon`."
    if waited >= horizon:
        raise InputError(f"She has waited {waited:g}, and the prediction ends at {horizon:g}. {remedy}")
    return horizon


def _curves(fit: Fit, added: AddedTerms, draws: pd.DataFrame, frame: pd.DataFrame) -> Curves:
    return with_added(family_of(fit.spec).curves(fit.spec, fit.tables, draws, frame), added, frame)


def _forecast(
    fit: Fit, added: AddedTerms, subject: Subject, effects: str, waited: float, within: float, horizon: float
) -> Forecast:
    frame, shares, alone = subject.frame, subject.shares, len(subject.frame) == 1
    picked = evenly(np.arange(len(fit.draws)), DRAWS if alone else GROUP_DRAWS)
    draws, added = fit.draws.iloc[picked], added.take(picked)
    if len(frame) > _MOST_ROWS:
        frame, shares = _thinned(fit, added, subject)
    known = None if subject.history is None else _cluster_effects(fit, subject.cluster, picked)
    loadings = loadings_of(fit.spec.effect_structure, draws, LEVELS if known is None else ("mother",))
    mixture = Mixture.normal(loadings * (effects == "new"), step=0.25 if alone else 1.25)
    if known is not None:
        mixture = replace(mixture, effects=mixture.effects + known)
    if subject.history is not None and len(subject.history):
        given = mixture.applied(_curves(fit, added, draws, subject.history))
        evidence = np.array([spell_log_chances(curves, subject.history).sum(axis=1) for curves in given])
        mixture = replace(mixture, log_weights=mixture.log_weights + evidence)
    return forecast(
        _curves(fit, added, draws, frame), mixture, shares / shares.sum(), waited, within, horizon
    )


def _thinned(fit: Fit, added: AddedTerms, subject: Subject) -> tuple[pd.DataFrame, np.ndarray]:
    curves = _curves(fit, added.at_mean(), fit.point.to_frame().T, subject.frame)
    usual = fit.tables["spells"]["median"].iloc[0]
    order = np.argsort(((1 - curves.stopping) * np.expm1(curves.log_survival(usual))).ravel())
    reached = np.cumsum(subject.shares[order]) / subject.shares.sum()
    rows = order[np.searchsorted(reached, (np.arange(_MOST_ROWS) + 0.5) / _MOST_ROWS)]
    return subject.frame.iloc[rows], np.ones(_MOST_ROWS)


def _cluster_effects(fit: Fit, cluster: object, picked: np.ndarray) -> np.ndarray | None:
    """Her cluster's random effects by equation and draw, if the fit has them."""
    if not fit.spec.effects.cluster or "effects" not in fit.tree.children:
        return None
    saved = fit.tree["effects"]["cluster_effect"]
    labels = [str(label) for label in saved["cluster_id"].to_numpy()]
    values = (
        saved.isel(cluster_id=labels.index(level_name(cluster))).to_numpy().reshape(-1, saved.sizes["effect"])
    )
    return np.broadcast_to(values, (len(fit.draws), values.shape[1]))[picked].T


def _quantities(fit: Fit, found: Forecast, within: float) -> dict[str, np.ndarray]:
    quantities = {
        "expected_spacing": found.expected,
        "median_spacing": found.median,
        f"birth_within_{within:g}": found.within,
    }
    return quantities | ({"stopping": found.stopping} if "stopping" in fit.spec.equations else {})


def _summary(values: np.ndarray) -> tuple[float, ...]:
    """Blank where some draws have no value, as when the curve never falls to a half."""
    return float(values.mean()), *map(float, band(values).values())


def _cautions(fit: Fit, found: Forecast, waited: float, within: float, horizon: float) -> Iterator[str]:
    if found.late.mean() > _LATE:
        yield f"The expected spacing leaves out waits beyond {horizon:.4g}, over {_LATE:.0%} of all."
    if np.isnan(found.median).any():
        yield "A blank median lies beyond the end of the curve in some draws."
    if waited + within > _last_birth(fit):
        yield f"The Cox model knows of no birth after {_last_birth(fit):g}, so none is counted after then."
