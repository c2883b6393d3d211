"""A term that a model adds gives what the same term gives in the formula. Draws are made up, not sampled."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_fertility as bf
from bayes_fertility.analysis import simulation
from bayes_fertility.analysis.checks.fitted import Fitted, per_draw
from bayes_fertility.analysis.checks.records import Records
from bayes_fertility.families.added import AddedTerms
from bayes_fertility.families.likelihood import Likelihood
from bayes_fertility.inference import Settings, prepare
from bayes_fertility.inference.added_terms import find_added
from bayes_fertility.inference.estimates import Estimation
from bayes_fertility.inference.fitting import _assemble
from bayes_fertility.inference.sampling.traces import Output, labelled
from bayes_fertility.output.report.effects import effects
from bayes_fertility.spec import parse_spec
from bayes_fertility.spec.parameters import key_index
from tests.analysis.checks.small import small_spec

DRAWS = 12
HAZARDS = """
family = "hazards"
equations = { birth = "last_child_dead", death = "log(preceding_interval/36)" }
effects.mother = true
"""
EPISODES = 'family = "hazards"\nequations.birth = "start"\neffects.mother = true'
EQUATIONS = {
    "sequence": ["mortality", "interval"],
    "monthly": ["birth", "mortality"],
    "duration": ["interval", "stopping"],
    "cox": ["interval"],
    "hazards": ["birth", "death"],
    "episodes": ["birth"],
}
# As a formula has it, and the slope or the value in each region.
TERMS = {
    "linear": ("wealth", {"wealth": 0.7}),
    "table": ("region", {"region[T.b]": 0.9, "region[T.c]": -0.6}),
}


@cache
def case(family):
    """A spec, data with columns that it doesn't use, and parameters."""
    values = {("birth", "Intercept"): -3.5, ("death", "Intercept"): -6.0, ("birth", "last_child_dead"): 0.5}
    values |= {("death", "log(preceding_interval/36)"): -0.5, ("birth", "start"): 0.0}
    if family in ("hazards", "episodes"):
        spec = parse_spec(HAZARDS if family == "hazards" else EPISODES, family)
        data = bf.simulate(small_spec("sequence" if family == "hazards" else "duration"), 150)
    else:
        spec = small_spec(family)
        data, values = bf.simulate(spec, 150), dict(simulation.simulation_parameters(spec))
    table = data.table
    if family == "episodes":
        table = table[table["months"] > 0]
        table = table[["mother"]].assign(
            start=table["order"], stop=table["order"] + table["months"], event=table["closed"]
        )
        data = bf.read(table)
    if family == "duration":
        spec = spec.changed(equations={"stopping": "1"}, profiles={"girl": {"female": 1}})
    mother = data.table["mother"].astype(int)
    region = pd.Categorical.from_codes(np.array([0, 0, 0, 1, 2])[mother % 5], list("abc"))
    table = data.table.assign(wealth=np.sin(mother), region=region, cluster=mother % 20)
    return spec, replace(data.with_table(table), twin_of=None), values


def made_up(spec, data, draws, added=None, **run):
    likelihood = Likelihood(prepare(spec, data))
    layout = likelihood.layout
    outputs = [Output(name, (len(terms),), {f"{name}_term": terms}) for name, terms in layout.terms.items()]
    tree = xr.DataTree.from_dict({"posterior": labelled(draws[layout.keys].to_numpy()[None], outputs)})
    if added:
        tree["added_terms"] = added.to_dataset(1)
    own = draws[layout.keys]
    summary = pd.DataFrame({"mean": own.mean(), "sd": own.std(), "lower": own.min(), "upper": own.max()})
    run = {"added_terms": list(added.terms if added else ()), **run}
    return _assemble(Estimation(tree, summary, run, [], []), likelihood, data, Settings())


def found_in(problem, values, moves=None):
    """``values`` has, by equation, the term by draw and mother."""
    rows = [{name: np.zeros(len(e.mother)) for name, e in problem.equations.items()} for _ in range(DRAWS)]
    for name, term in values.items():
        for row, own in zip(rows, term, strict=True):
            row[name] = own[problem.equations[name].mother]
    parts = [(1, rows[0])]
    if moves:
        parts = [(n, {name: x[problem.equations[name].mother] for name in values}) for n, x in moves]
    found, varying = find_added(problem, rows[:3], lambda: parts)
    assert not varying
    read = {name: np.array([each.read(row[name]) for row in rows]) for name, each in found.items()}
    return AddedTerms({name: replace(each.term, values=read[name]) for name, each in found.items()})


def drawn(spec, data, values):
    keys = Likelihood(prepare(spec, data)).layout.keys
    centre = [values.get(key, 0.3 if key[1].startswith("sd(") else 0.0) for key in keys]
    noise = 0.03 * np.random.default_rng(0).standard_normal((DRAWS, len(keys)))
    return pd.DataFrame(centre + noise * [key[1] != "start" for key in keys], columns=key_index(keys))


@cache
def pair(family, kind):
    """A fit with the term in its formulas, one with it added, and their data."""
    (spec, data, values), (text, slopes) = case(family), TERMS[kind]
    names = EQUATIONS[family]
    written = spec.changed(equations={name: f"{spec.equations[name]} + {text}" for name in names})
    draws = drawn(written, data, values | {(name, term): x for name in names for term, x in slopes.items()})
    problem = prepare(spec, data)
    women = problem.data.mothers().set_index("mother").loc[problem.mothers["mother"]]
    terms = {name: written.formulas[name].predict_draws(draws[name][list(slopes)], women) for name in names}
    return made_up(written, data, draws), made_up(spec, data, draws, found_in(problem, terms)), data


def assert_alike(ours, theirs, tolerance=1e-4):
    pd.testing.assert_frame_equal(ours, theirs, rtol=tolerance, atol=tolerance, check_dtype=False)


@pytest.mark.parametrize(("family", "kind"), [*product(["sequence", "monthly"], TERMS), ("hazards", "table")])
def test_scenarios_follow_the_term_and_a_change_in_its_column(family, kind):
    written, added, data = pair(family, kind)
    scenarios = {"changed": {"set": {"wealth": 2.0} if kind == "linear" else {"region": "b"}}}
    if family == "sequence" and kind == "linear":
        scenarios["seen"] = {"set": {"wealth": "wealth + 1"}, "see": {"interval": {"wealth": "wealth / 2"}}}
    theirs, ours = (bf.counterfactual(fit, data, scenarios, draws=10) for fit in (written, added))
    assert_alike(ours.table, theirs.table, 1e-3)
    for name, table in theirs.tables.items():
        assert_alike(ours.tables[name], table)
    assert any("a term that" in notice for notice in ours.notices)


@pytest.mark.parametrize("kind", TERMS)
@pytest.mark.parametrize("family", ["duration", "cox"])
def test_predictions_follow_the_term(family, kind):
    written, added, data = pair(family, kind)
    woman = {"wealth": [-1, 0.5]} if kind == "linear" else {"region": ["b", "c"]}
    # A Cox baseline is linearised in the coefficients, and only centred for an added term.
    tolerance = 0.02 if family == "cox" else 1e-4
    for options in ({}, {"woman": woman}, {"by": "rural", "data": data}, {"mother": 7, "data": data}):
        theirs, ours = (bf.predict(fit, **options) for fit in (written, added))
        assert_alike(ours.table, theirs.table, tolerance)
    assert any("typical" in notice for notice in bf.predict(added).notices)


@pytest.mark.parametrize("kind", TERMS)
@pytest.mark.parametrize("family", EQUATIONS)
def test_replicates_and_mothers_likelihoods_have_the_term(family, kind):
    written, added, data = pair(family, kind)
    found = []
    for fitted in (Fitted.of(written, data), Fitted.of(added, data)):
        records, rows = Records(fitted), np.array([3, 8])
        replicate = records.replicate(fitted.draws.iloc[5], np.random.default_rng(0), records.data)
        likelihoods = list(per_draw(fitted, fitted.draws.iloc[rows], fitted.cluster_effects(rows)))
        found.append((replicate.filter(["months", "closed", "dead", "events"]), likelihoods))
    assert_alike(found[1][0], found[0][0])
    np.testing.assert_allclose(found[1][1], found[0][1], atol=1e-4)


@pytest.mark.parametrize("kind", TERMS)
@pytest.mark.parametrize("family", EQUATIONS)
def test_derived_figures_have_the_term(family, kind):
    written, added, _ = pair(family, kind)
    theirs, ours = (fit.derived.set_index(["equation", "term"]) for fit in (written, added))
    assert all("region" in term or "wealth" in term for _, term in theirs.index.difference(ours.index))
    assert_alike(ours, theirs.loc[ours.index])
    # The children who stand for a hazards sample are ranked under its restricted estimates too.
    for name in {"baseline", "seasons", "risks", "risk_curve", "spacing"} & set(written.tables):
        table = added.tables[name]
        assert_alike(
            table, written.tables[name][table.columns], 0.02 if family in ("cox", "hazards") else 1e-3
        )


def with_term(family, term, moves=None):
    """A fit whose first equation has a term, given by draw from the mothers' columns."""
    spec, data, values = case(family)
    problem = prepare(spec, data)
    women = problem.data.mothers().set_index("mother").loc[problem.mothers["mother"]].reset_index()
    by_draw = np.tile(np.asarray(term(women), dtype=float), (DRAWS, 1))
    added = found_in(problem, {"interval": by_draw}, moves and moves(women))
    return made_up(spec, data, drawn(spec, data, values), added), data


def of_cluster(women):
    return np.cos(women["cluster"].to_numpy())


def test_a_new_woman_is_averaged_over_clusters_unless_she_names_one():
    fit, _ = with_term("duration", of_cluster)
    assert fit.added_terms.terms["interval"].columns == ["cluster"]

    def soon(**options):
        return bf.predict(fit, **options).table.query("quantity == 'birth_within_24'")["mean"].to_numpy()

    term = fit.added_terms.terms["interval"]
    each = soon(woman={"cluster": term.keys["cluster"]})
    assert soon() == pytest.approx(np.average(each, weights=term.mothers), abs=0.002)
    assert each.max() > 10 * each.min()
    with pytest.raises(bf.InputError, match="none for the values asked for"):
        bf.predict(fit, {"cluster": 20})


def test_a_term_of_each_mother_is_saved_by_position_and_found_again(tmp_path):
    def own(women):
        return np.cos(3.0 * women["mother"].to_numpy())

    fit, data = with_term("duration", own, lambda women: [(len(women), own(women))])
    fit.save(tmp_path)
    loaded = bf.load_fit(tmp_path)
    assert loaded.tree["added_terms"].identical(fit.tree["added_terms"])
    assert loaded.added_terms.terms["interval"].columns == ["mother_position"]
    shifted = fit.draws.copy()
    shifted["interval", "Intercept"] += np.cos(3.0 * 7)
    plain = made_up(fit.spec, data, shifted)
    options = {"woman": {"rural": 1}, "mother": 7, "data": data}
    assert_alike(bf.predict(loaded, **options).table, bf.predict(plain, **options).table)


@pytest.mark.parametrize(
    ("term", "moves", "reason"),
    [
        (lambda w: np.exp(w["wealth"]) * w["rural"], None, "may depend on rural"),
        (
            lambda w: of_cluster(w) + w["rural"],
            lambda w: [(20, of_cluster(w)), (1, w["rural"].to_numpy(float))],
            "none for the values asked for",
        ),
    ],
)
def test_a_change_that_the_term_cannot_follow_is_refused(term, moves, reason):
    fit, data = with_term("sequence", term, moves)
    with pytest.raises(bf.InputError, match=reason):
        bf.counterfactual(fit, data, {"odd": {"set": {"rural": 0.5}}}, draws=10)
    assert len(bf.counterfactual(fit, data, {"spaced": {"min_interval": 24}}, draws=10).table)
    [interval] = [found for found in effects(fit) if found.equation == "interval"]
    assert list(interval.sentences) == ["died"] and "No effect is given for Rural" in interval.context[-1]


@pytest.mark.parametrize("family", ["sequence", "duration", "cox", "monthly", "hazards"])
def test_a_changed_predictor_leaves_nothing_that_rests_on_it(family, tmp_path):
    spec, data, values = case(family)
    draws = drawn(spec, data, values)
    whole, fit = (
        made_up(spec, data, draws),
        made_up(spec, data, draws, changed_predictors=EQUATIONS[family][:1]),
    )
    assert len(fit.derived) + len(fit.tables) < len(whole.derived) + len(whole.tables)
    assert not {"baseline", "seasons", "risks"} & set(fit.tables) and "leaves out" in fit.notices[-1]
    assert not fit.derived["equation"].str.contains("marginal|persistence|spacing|sample_mean").any()
    old = replace(
        whole, run={key: x for key, x in whole.run.items() if key != "added_terms"} | {"extended": True}
    )
    for refused, reason in ((fit, "differs between a mother's own rows"), (old, "kept no record")):
        with pytest.raises(bf.InputError, match=reason):
            bf.predict(refused) if "curves" in spec.PREDICTS else bf.counterfactual(refused, data)
