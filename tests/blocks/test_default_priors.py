"""The default priors: as wide whatever the number of terms, and wide enough for every published estimate."""

import numpy as np
import pandas as pd
import pytest

import bayes_fertility as bf
from bayes_fertility.blocks.whitening import whiten
from bayes_fertility.families.likelihood import ParameterLayout
from bayes_fertility.inference import prepare
from bayes_fertility.spec import published, shipped_names
from tests.families.small import small_births, small_spec

FAR = 2.81  # prior sds: outside the central 99.5%


@pytest.mark.parametrize("terms", ["school", "school * group", "school * group * mother_age + C(cluster)"])
def test_a_predictors_prior_variance_is_the_same_with_any_terms(terms):
    equation = prepare(small_spec("duration", terms), bf.read(small_births())).equations["interval"]
    whitening = whiten(equation)
    parts = equation.design.dense() @ whitening.basis * whitening.prior_sd
    assert (parts**2).sum(axis=1).mean() == pytest.approx(2.5**2 + 2**2)


REAL = {  # the specs that have no simulation, with their data
    "guatemala": ("guatemala/children.csv", {"mother": "momid", "stop": "time", "event": "death"}),
    "skelleftea": ("skelleftea/fert.csv", {"mother": "id", "stop": "next.ivl"}),
    "skelleftea-cox": ("skelleftea/fert.csv", {"mother": "id", "months": "next.ivl", "closed": "event"}),
}


def real(name, folder):
    file, columns = REAL[name]
    return bf.read(folder / file, columns=columns)


def places(spec, data):
    """Each published coefficient's and sd's distance from its prior's centre, in prior sds."""
    layout = ParameterLayout(prepare(spec, data))
    problem, values = layout.problem, published.parameters(spec)
    vector = layout.vector(values.reindex(layout.keys).fillna(0.0))
    scales, found = dict(zip(layout.effects.rows, layout.scale(vector), strict=True)), {}
    for name, equation in problem.equations.items():
        whitening = whiten(equation)
        basis = scales.get(name, 1.0) * whitening.basis
        mean, sd = basis @ whitening.prior_mean, np.linalg.norm(basis * whitening.prior_sd, axis=1)
        for scalar in problem.scalars:
            if scalar.drift is not None and scalar.equation == name:
                mean = mean + scalar.drift * values.get((name, scalar.term), scalar.start)
        for term, centre, width in zip(equation.design.terms, mean, sd, strict=True):
            found[name, term] = (values.get((name, term), np.nan) - centre) / width
        for level, scale in {"mother": 1.0, "cluster": scales.get(name, 1.0)}.items():
            key = (level, f"sd({name})")
            found[key] = values.get(key, np.nan) / equation.effect_sd / scale
    return pd.Series(found).dropna().abs()


@pytest.mark.parametrize("name", [name for name in shipped_names() if bf.load_spec(name).published])
def test_every_published_estimate_lies_well_inside_its_prior(name, request):
    default, samples, seen = bf.load_spec(name), {}, []
    for spec in map(default.with_variant, default.variant_names):
        if published.published_variant(spec) != spec.variant or published.parameters(spec).empty:
            continue
        source = spec.twin and (spec.twin.variant or spec.variant)
        if source not in samples:
            samples[source] = (
                bf.simulate(spec, 600) if spec.twin else real(name, request.getfixturevalue("shared_data"))
            )
        seen.append(places(spec, samples[source]))
        assert seen[-1].max() < FAR, (spec.variant, seen[-1].idxmax())
    assert sum(map(len, seen))
