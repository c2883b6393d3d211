import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_fertility as bf
from bayes_fertility.inference.sampling.density import Density
from bayes_fertility.spec import Prior, parse_spec
from tests.inference.samples import differences

TEXT = 'family = "duration"\ndistribution = "lognormal"\nequations.interval = "{}"'
SCALE = Prior("HalfNormal", sigma=0.3)


def curve(age):
    return 0.3 * np.sin(age / 5)


def spells(count):
    rng = np.random.default_rng(0)
    district, x, age = rng.integers(0, 40, count), rng.integers(0, 2, count), rng.uniform(15, 45, count)
    slopes = 0.1 + 0.2 * stats.norm.ppf((np.arange(40) + 0.5) / 40)
    months = np.exp(3 + curve(age) + slopes[district] * x + rng.normal(0, 0.4, count))
    lags = {f"lag{j}": rng.normal(0, 1 + j, count) for j in range(3)}
    columns = {"district": district, "x": x, "age": age, "faith": rng.choice(list("abcd"), count), **lags}
    return pd.DataFrame({"mother": np.arange(count), "months": months, "closed": 1, **columns}), slopes


def test_a_curve_and_a_spread_of_slopes_are_recovered_and_predicted_from_the_saved_fit(tmp_path):
    table, slopes = spells(3000)
    bf.fit(parse_spec(TEXT.format("s(age) + (x | district)")), table, output=tmp_path, progress=False)
    fit = bf.load_fit(tmp_path)
    summary = fit.summary.set_index("term")
    assert fit.converged and fit.run["divergences"] == 0 and fit.run["steps_per_draw"] < 16
    assert summary.loc["sd(x | district)", "lower"] < 0.2 < summary.loc["sd(x | district)", "upper"] < 0.3
    assert summary.loc["sd(1 | district)", "upper"] < 0.1

    found = pd.read_csv(tmp_path / "curves.csv")
    assert np.std(found["mean"] - curve(found["x"])) < 0.03
    groups = bf.group_effects(fit).query("term == 'x | district'")
    assert ((groups["lower"] < slopes) & (slopes < groups["upper"])).mean() >= 0.85
    assert "The curve of each smooth" in (tmp_path / "report.html").read_text(encoding="utf-8")

    def medians(woman):
        prediction = bf.predict(fit, woman)
        return prediction.table.query("quantity == 'median_spacing'")["mean"].to_numpy(), prediction.notices

    ages = np.array([18, 24, 31, 39])
    values, notices = medians({"age": list(ages), "x": 0})
    np.testing.assert_allclose(values, np.exp(3 + curve(ages)), rtol=0.06)
    assert any('No "district" is named' in notice for notice in notices)
    low, high = medians({"district": [0, 39], "x": 1})[0]
    assert np.log(high / low) == pytest.approx(groups["mean"].iloc[-1] - groups["mean"].iloc[0], abs=0.06)
    with pytest.raises(bf.InputError, match='no category "40"'):
        medians({"district": 40})


def test_the_changes_of_variable_leave_the_stated_priors():
    """The sampler's density is the hand-written one, times the numerical Jacobian of its coordinates."""
    priors = {
        "Intercept": Prior("Normal", mu=3, sigma=1),
        "x": 0.1,
        "sigma": 0.4,
        "faith": Prior("StudentT", nu=4, mu=Prior("Normal", sigma=0.5), sigma=SCALE),
        "lag0 + lag1 + lag2": Prior("RandomWalk", mu=Prior("Normal", sigma=0.2), sigma=SCALE),
    }
    table = spells(200)[0].assign(district=lambda rows: rows["district"] % 3)
    spec = parse_spec(TEXT.format("faith + lag0 + lag1 + lag2 + (0 + x | district)"))
    sample = bf.prepare(spec, table, priors={"interval": priors})
    density, terms = (
        Density(bf.build_model(spec, table, priors={"interval": priors})),
        sample.layout.terms["interval"],
    )
    faith, lags, groups = ([t for t in terms if t.startswith(s)] for s in ("faith", "lag", "x | "))

    def reported(position):
        return pd.Series(density.record(position).values, index=terms)

    def free(position):
        values = reported(position)
        return np.append(values.drop(["x", "sigma", *lags]), np.diff(values[lags]))

    for position in density.start + np.random.default_rng(0).normal(0, 0.5, (3, len(density.start))):
        p = reported(position)
        assert (p["x"], p["sigma"]) == (0.1, 0.4)
        assert p[lags].mean() == pytest.approx(p["mu(lag0 + lag1 + lag2)"])
        median = np.exp(spec.formulas["interval"].predict(p, table))
        parts = [
            stats.lognorm.logpdf(table["months"], 0.4, scale=median),
            stats.norm.logpdf(
                p[["Intercept", "mu(faith)", "mu(lag0 + lag1 + lag2)"]], [3, 0, 0], [1, 0.5, 0.2]
            ),
            stats.halfnorm.logpdf(p[["sigma(faith)", "sigma(lag0 + lag1 + lag2)"]], scale=0.3),
            np.log(2) + stats.t.logpdf(p["sd(x | district)"], 4, scale=0.5),
            stats.t.logpdf(p[faith], 4, p["mu(faith)"], p["sigma(faith)"]),
            stats.norm.logpdf(np.diff(p[lags]), 0, p["sigma(lag0 + lag1 + lag2)"]),
            stats.norm.logpdf(p[groups], 0, p["sd(x | district)"]),
            np.linalg.slogdet(differences(free, position))[1],
        ]
        assert density(position)[0] == pytest.approx(sum(map(np.sum, parts)), abs=1e-4)


def test_a_horseshoe_shrinks_the_null_coefficients_and_spares_the_real_one():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(300, 12)) * np.logspace(-2, 2, 12)).add_prefix("v")
    table = table.assign(
        mother=range(300), closed=1, months=np.exp(3 + 30 * table["v0"] + rng.normal(0, 0.4, 300))
    )
    spec = parse_spec(TEXT.format(" + ".join(table.columns[:12])))
    shrunk = bf.fit(spec, table, priors={"interval": Prior("Horseshoe")}, draws=200, progress=False)
    plain = bf.fit(spec, table, method="ml", progress=False)
    effects = [
        (fit.point["interval"][table.columns[:12]] * table.iloc[:, :12].std()).abs()
        for fit in (shrunk, plain)
    ]
    assert effects[0].iloc[1:].sum() < 0.6 * effects[1].iloc[1:].sum()
    assert effects[0].iloc[0] == pytest.approx(effects[1].iloc[0], rel=0.05)
    assert {"tau(*)", "slab(*)"} <= set(shrunk.summary["term"])


def test_maximum_likelihood_refuses_penalised_terms():
    with pytest.raises(bf.InputError, match=r"can't fit s\(age\); 1 \| district.*NUTS"):
        bf.fit(parse_spec(TEXT.format("s(age) + (1 | district)")), spells(200)[0], method="ml")


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"s(age)": SCALE}, r'name "sd\(s\(age\)\)"'),
        ({"1 | district": SCALE}, r'name "sd\(1 \| district\)"'),
        ({"sd(1 | district)": 0}, "held only at a value above 0"),
        ({"sigma": Prior("Normal", sigma=SCALE)}, "only coefficients"),
        ({"fath": SCALE}, 'did you mean "faith"'),
        ({"x": Prior("RandomWalk", mu=0, sigma=SCALE)}, "several coefficients"),
        ({"x + lag0": SCALE, "lag0 + faith": SCALE}, 'both give a prior to "lag0"'),
        ({"faith": Prior("Normal", sigma=SCALE), "sigma(faith)": 1}, "argument of another prior"),
    ],
)
def test_a_prior_that_does_not_fit_the_model_is_explained(priors, message):
    spec = parse_spec(TEXT.format("s(age) + x + lag0 + faith + (1 | district)"))
    with pytest.raises(bf.InputError, match=message):
        bf.prepare(spec, spells(200)[0], priors={"interval": priors})


def test_the_prior_for_fewer_coefficients_wins():
    given = {"*": 1, "faith": 2, "faith[T.b]": 3}
    sample = bf.prepare(parse_spec(TEXT.format("x + faith")), spells(200)[0], priors={"interval": given})
    held = {term: value for (_, term), value in sample.priors.held.items()}
    assert held == {"x": 1, "faith[T.b]": 3, "faith[T.c]": 2, "faith[T.d]": 2}
