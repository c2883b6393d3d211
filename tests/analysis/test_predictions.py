from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_fertility as bf
from bayes_fertility.analysis.predictions import predict
from bayes_fertility.cli import main
from bayes_fertility.errors import InputError
from bayes_fertility.spec import parse_spec
from tests.families.duration.cases import duration_spec


@pytest.fixture(scope="module")
def data():
    rng, size = np.random.default_rng(0), 400
    women = pd.DataFrame({"mother": range(size), "faith": rng.choice(["a", "b $x$"], size, p=[0.7, 0.3])})
    women = women.assign(cluster=women["mother"] // 20, effect=rng.normal(0, 0.3, size))
    women["effect"] += rng.normal(0, 0.2, size // 20)[women["cluster"]]
    table = women.loc[women.index.repeat(4)].assign(order=[1, 2, 3, 4] * size, x=rng.normal(size=4 * size))
    months = np.exp(
        rng.normal(3.4 + table.pop("effect") + 0.2 * table["x"] + 0.3 * (table["faith"] != "a"), 0.3)
    )
    closed = (table["order"] < 4) | ((months < 200) & (rng.random(4 * size) < 0.4))
    return bf.read(
        table.assign(months=np.where(closed, months, rng.uniform(150, 300, 4 * size)), closed=closed)
    )


@pytest.fixture(scope="module")
def fit(data):
    spec = duration_spec("x + faith", "1", effects={"mother": True, "cluster": True})
    return bf.fit(spec, data, method="ml", progress=False)


@pytest.fixture(scope="module")
def sure(fit):
    """The same fit with every draw at the estimate, so that predictions have closed forms."""
    certain = replace(fit)
    certain.__dict__["draws"] = fit.draws * 0 + fit.point
    return certain


def means(prediction):
    return prediction.table.set_index("quantity")["mean"]


def lognormal_figures(mu, sd, stop, waited=0.0):
    lognormal = stats.lognorm(sd, scale=np.exp(mu))
    left = stop + (1 - stop) * lognormal.sf(waited)
    return {
        "expected_spacing": lognormal.expect(lb=waited, ub=1500, conditional=True),
        "median_spacing": lognormal.isf(lognormal.sf(waited) / 2),
        "birth_within_24": (1 - stop) * (lognormal.sf(waited) - lognormal.sf(waited + 24)) / left,
        "stopping": stop / left,
    }


def parts(fit):
    beta, stop = fit.point["interval"], special.expit(fit.point["stopping", "Intercept"])
    return beta, stop, fit.point["mother", "sd(interval)"], fit.point["cluster", "sd(interval)"]


@pytest.mark.parametrize("waited", [0, 40])
@pytest.mark.parametrize("effects", ["new", "zero"])
def test_a_new_woman_has_the_closed_form(sure, effects, waited):
    beta, stop, *sds = parts(sure)
    sd = np.linalg.norm([beta["sigma"], *(sds if effects == "new" else [])])
    mu = beta["Intercept"] + 0.5 * beta["x"] + beta["faith[T.b $x$]"]
    found = predict(sure, {"x": 0.5, "faith": "b $x$"}, effects=effects, waited=waited, horizon=1500)
    assert means(found).to_dict() == pytest.approx(lognormal_figures(mu, sd, stop, waited), rel=2e-3)


def test_a_mother_in_the_data_has_the_conjugate_posterior(sure, data):
    beta, stop, sd, _ = parts(sure)
    mother = data.table.query("closed == 0")["mother"].iloc[0]
    hers = data.table[data.table["mother"] == mother]
    cluster = (
        sure.idata["effects"]["cluster_effect"].sel(cluster_id=str(hers["cluster"].iloc[0])).mean().item()
    )
    mu = sure.spec.formulas["interval"].predict(beta, hers) + cluster
    precision = 3 / beta["sigma"] ** 2 + sd**-2
    effect = (np.log(hers["months"]) - mu).iloc[:3].sum() / beta["sigma"] ** 2 / precision
    expected = lognormal_figures(mu[3] + effect, np.sqrt(beta["sigma"] ** 2 + 1 / precision), stop, 10)
    found = predict(sure, mother=str(mother), data=data, waited=10, horizon=1500)
    assert means(found).to_dict() == pytest.approx(expected, rel=2e-3)
    assert predict(sure, mother=mother, data=data).curves["months"][0] == hers["months"].iloc[3]


def test_a_group_is_the_average_of_its_spells(sure, data):
    beta, stop, *sds = parts(sure)
    found = predict(sure, by="faith", where="order < 4", data=data).table.query(
        "quantity == 'birth_within_24'"
    )
    table = data.table.query("order < 4")
    z = (np.log(24) - sure.spec.formulas["interval"].predict(beta, table)) / np.linalg.norm(
        [beta["sigma"], *sds]
    )
    expected = pd.Series((1 - stop) * stats.norm.cdf(z)).groupby(table["faith"].to_numpy()).mean()
    assert list(found["who"]) == ["order < 4, faith=a", "order < 4, faith=b $x$"]
    assert found["mean"].to_numpy() == pytest.approx(expected.to_numpy(), rel=2e-3)


def test_a_covariate_that_is_switched_on_gets_its_usual_date(data):
    died = data.table["x"] > 1
    data = data.with_table(data.table.assign(died=died * 1.0, death_age=np.where(died, 5.0, 90.0)))
    fit = bf.fit(duration_spec("died", acts_from={"died": "death_age"}), data, method="ml", progress=False)
    asked, usual, late = (
        means(predict(fit, {"died": 1} | date, where="order == 1", data=data)).to_numpy()
        for date in ({}, {"death_age": 5}, {"death_age": 90})
    )
    assert asked == pytest.approx(usual) and asked != pytest.approx(late, rel=0.01)


def test_intervals_are_those_of_the_draws(fit):
    median = predict(fit, {"x": 0}, effects="zero").table.set_index("quantity").loc["median_spacing"]
    summary = fit.summary.set_index(["equation", "term"]).loc["interval", "Intercept"]
    assert np.log(median["upper"] / median["lower"]) == pytest.approx(2 * 1.96 * summary["sd"], rel=0.1)


def test_a_cox_fit_predicts_from_its_baseline(data):
    cox = bf.fit(
        parse_spec('family = "cox"\nequations.interval = "faith"'), data, method="ml", progress=False
    )
    found = predict(cox, {"faith": ["a", "b $x$"]}).table.set_index(["quantity", "who"])
    # lifelines 0.30.3: CoxPHFitter().fit(data.table, "months", "closed", formula="faith"), and then its
    # predict_survival_function(pd.DataFrame({"faith": ["a"]}), [24]).
    survival = 0.71524105235
    row = found.loc["birth_within_24", "faith=a"]
    assert row["mean"] == pytest.approx(1 - survival, abs=0.003)
    assert row["lower"] < row["mean"] < row["upper"] and "stopping" not in found.index
    assert found.loc["median_spacing", "mean"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"woman": {"fait": "a", "x": "tall"}}, '(?s)did you mean "faith".*"x" is a number'),
        ({"woman": {"faith": "c"}}, 'no category "c"'),
        ({"waited": -1, "within": 0}, "2 problems"),
        ({"waited": 50, "horizon": 40}, "Raise `horizon`"),
        ({"mother": 4000}, 'no mother "4000"'),
        ({"by": "fiath"}, 'did you mean "faith"'),
        ({"by": "x"}, "1,600 predictions"),
        ({"where": "x > 99"}, "none of the fitted spells"),
    ],
)
def test_bad_requests(fit, data, asked, message):
    with pytest.raises(InputError, match=message):
        predict(fit, data=data, **asked)


def test_the_command_works_from_a_saved_fit(fit, tmp_path, capsys):
    fit.save(tmp_path / "fit")
    with pytest.raises(SystemExit) as ended:
        main(["predict", str(tmp_path / "fit"), "--set", "faith=a", "--set", "faith=b $x$", "--set", "x=9"])
    assert ended.value.code == 0 and "An extrapolation: in the data x runs" in capsys.readouterr().out
    saved = pd.read_csv(tmp_path / "fit" / "predictions.csv")
    expected = predict(fit, {"faith": ["a", "b $x$"], "x": 9}).table
    assert saved["mean"].to_numpy() == pytest.approx(expected["mean"].to_numpy(), rel=1e-5)
    assert (tmp_path / "fit" / "predictions.png").stat().st_size > 10_000


def test_a_reader_sees_labels_and_per_cent_while_the_table_keeps_its_keys(fit):
    prediction = predict(fit, {"faith": "a"})
    shown = prediction.worded().set_index("what")
    assert set(shown["who"]) == {"Faith: a"} and set(prediction.table["who"]) == {"faith=a"}
    assert shown.loc["Has no more children (%)", "estimate"] == 100 * means(prediction)["stopping"]
    assert shown["estimate"]["Median time to the next birth (months)"] == means(prediction)["median_spacing"]
    assert "Has no more children" in repr(prediction) and "Faith: a" in prediction._repr_html_()
