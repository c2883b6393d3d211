"""The transcription of Lambert and Rossi's tables, and the two specs on simulated data and on a survey."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayes_fertility.analysis import simulation
from bayes_fertility.families import family_of
from bayes_fertility.histories.readers import read
from bayes_fertility.inference import Settings, estimate, prepare
from bayes_fertility.spec import load_spec, published

MODELS = ("lambert-rossi", "lambert-rossi-cox")
ML = Settings(method="ml", cores=1)
PROFILES = ["a son, no rivals", "only girls, no rivals", "a son, rivals", "only girls, rivals"]


def rows_of(model):
    return published.read_tables(published.tables_folder(load_spec(model)))


def test_each_ratio_and_its_error_give_the_published_stars_unless_flagged():
    rows = pd.concat(map(rows_of, MODELS)).query("scale == 'ratio'")
    assert len(rows) == 136
    levels = [1, 0.1, 0.05, 0.01, 0]
    for row in rows.itertuples():
        ratio = row.published + np.array([-0.005, 0.005])[:, None]
        se = row.published_se + np.array([-0.0005, 0.0005])
        p = 2 * stats.norm.sf(np.abs(np.log(ratio)) * ratio / se)
        stars = row.label.count("*")
        follows = p.min() <= levels[stars] and p.max() >= levels[stars + 1]
        assert follows == (row.status != "flagged"), (row.table, row.variant, row.term)


def test_a_column_that_is_published_twice_is_the_same_both_times():
    rows = rows_of("lambert-rossi-cox").query("status != 'flagged'")
    cells = rows.groupby(["variant", "equation", "term"])
    assert (cells.size() > 1).sum() > 20
    assert cells[["published", "published_se"]].nunique().max().tolist() == [1, 1]


@pytest.mark.parametrize("prefix", ["", "male-rival-", "shares-"])
def test_the_counts_of_the_parts_add_up(prefix):
    rows = rows_of("lambert-rossi-cox").query("term == 'spells' and table != 'Table 4'")
    counts = rows.drop_duplicates(["variant", "kind"]).pivot(
        index="variant", columns="kind", values="published"
    )
    halves = counts.loc[[prefix + "poorest", prefix + "richest"]].sum()
    parities = counts.loc[[f"{prefix}parity-{n}" for n in (1, 2, 3)]].sum()
    assert halves.tolist() == counts.loc[prefix + "co-residing"].tolist()
    assert parities.tolist() == counts.loc[prefix.rstrip("-") or "published"].tolist()


def test_tables_4_and_13_add_up():
    rows = rows_of("lambert-rossi")
    table = rows.query("table == 'Table 4'").pivot(index="equation", columns="term", values="published")
    counts = table[["spells", "closed", "closed_from_96"]]
    assert counts.drop("pooled").sum().tolist() == counts.loc["pooled"].tolist()
    assert np.average(table["mean"][:3], weights=table["closed"][:3]) == pytest.approx(36.2, abs=0.05)
    shares = rows.query("table == 'Table 13'")
    cells = shares["label"].map(lambda label: int(re.search(r"\((\d+)\)", label)[1]))
    totals = cells.groupby(shares["equation"]).transform("sum")
    assert sorted(set(totals)) == [324, 528, 737, 1589]
    np.testing.assert_allclose(100 * cells / totals, shares["published"], atol=0.51)


@pytest.mark.parametrize("variant", ["co-residing", "poorest", "parity-3"])
def test_table_7s_probabilities_follow_from_the_hazard_ratios(variant):
    spec = load_spec("lambert-rossi-cox", variant)
    short = published.rows_for(spec, "derived").set_index(["equation", "term"])["value"]["within_24"][
        PROFILES
    ]
    girls, rivals, both = published.parameters(spec)["interval"]
    ratios = np.exp([0, girls, rivals, girls + rivals + both])
    np.testing.assert_allclose(1 - (1 - short.iloc[0]) ** ratios, short, atol=0.003)


@pytest.mark.parametrize("variant", ["co-residing", "poorest", "by-parity"])
def test_the_published_estimates_give_table_10(variant):
    """The first column calibrates the simulation. The other three follow, to the rounding of the ratios."""
    spec = load_spec("lambert-rossi", variant)
    problem = prepare(spec, simulation.simulate(spec, 8000), "ml")
    values = simulation.simulation_parameters(spec)
    derived = family_of(spec).derive(problem, values, values.to_frame().T)
    for row in published.rows_for(spec, "derived").itertuples():
        ours = derived.quantities[row.equation, row.term].item()
        assert ours == pytest.approx(row.value, abs=0.005 if row.equation == "within_24" else 0.3), row.label


@pytest.mark.parametrize("model", MODELS)
def test_every_variant_has_a_simulation_of_the_published_size_that_can_be_fitted(model):
    base = load_spec(model)
    for spec in [base, *map(base.with_variant, base.variant_names)]:
        problem = prepare(spec, simulation.simulate(spec), "ml")
        reported = published.rows_for(spec, "estimate").query("equation == 'interval'")["term"]
        assert set(reported) <= set(problem.equations["interval"].design.terms) and not problem.data.dropped
        for row in published.rows_for(spec, "count").itertuples():
            assert problem.counts[row.term] == pytest.approx(row.value, rel=0.2), (spec.variant, row.term)


@pytest.mark.parametrize(
    ("model", "variant"),
    [("lambert-rossi", "co-residing"), ("lambert-rossi-cox", "poorest"), ("lambert-rossi-cox", "parity-3")],
)
def test_a_large_simulation_gives_back_the_published_estimates(model, variant):
    spec = load_spec(model, variant)
    summary = estimate(spec, simulation.simulate(spec, 4000), ML).summary.set_index(["equation", "term"])
    reported = published.parameters(spec)
    found = summary.loc[reported.index]
    assert ((found["mean"] - reported).abs() < 3 * found["sd"]).all()
    assert found.loc[("interval", "only_girls:rivals"), "lower"] > 0


@pytest.mark.parametrize("model", MODELS)
def test_on_a_dhs_file_co_wives_stand_in_under_their_own_name(model, shared_data):
    data = read(shared_data / "dhs-model" / "ZZBR62DT.zip")
    problem = prepare(load_spec(model, "poorest"), data)
    terms = problem.equations["interval"].design.terms
    assert "only_girls:co_wives" in terms and not any("rival" in term for term in terms)
    assert any("another question" in notice for notice in problem.data.notices)
    assert problem.counts["mothers"] + sum(problem.data.dropped.values()) == 6161
