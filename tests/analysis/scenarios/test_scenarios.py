import pytest

from bayes_fertility.analysis.scenarios import counterfactual_at, read_scenarios
from bayes_fertility.analysis.scenarios.resolving import resolved, with_scenarios
from bayes_fertility.errors import SpecError
from bayes_fertility.spec import load_spec
from tests.analysis.scenarios.toy import dynamic


def test_scenarios_combine_and_inherit_the_benchmarks_settings():
    scenarios = {
        "a": {
            "label": "A",
            "off": {"mortality": ["female"]},
            "see": {"interval": {"died": 0}},
            "min_interval": 9,
        },
        "b": {
            "off": {"mortality": ["rich"]},
            "see": {"interval": {"order": 1}},
            "replacement_per": "scenario",
        },
        "c": {"combine": ["a", "b"], "min_interval": 24},
    }
    both = resolved(with_scenarios(dynamic(), scenarios).scenarios, "c")
    assert both.off == {"mortality": ["female", "rich"]}
    assert both.see == {"interval": {"died": 0, "order": 1}}
    assert (both.min_interval, both.max_births, both.label, both.replacement_per) == (24, 30, "", None)


def test_every_fault_is_named_in_one_message():
    faults = [
        ({"off": {"mortality": ["previous_dead"]}}, 'no term "previous_dead"; did you mean "previous_died"'),
        ({"off": {"intervals": ["died"]}}, 'no equation "intervals"; did you mean "interval"'),
        ({"coefficients": {"interval": {"died": "ordr"}}}, 'no term "ordr"; did you mean "order"'),
        ({"coefficients": {"interval": {"sigma": -1}}}, "sigma must lie from 0"),
        ({"see": {"interval": {"female": 0}}}, 'interval doesn\'t depend on "female"'),
        ({"see": {"interval": {"died": 0.5}}}, "must be 0 or 1"),
        ({"see": {"mortality": {"preceding_interval": "no_boys"}}}, '"no_boys" is unknown'),
        ({"set": {"rch": 1}}, 'no covariate "rch"; did you mean "rich"'),
        ({"set": {"faith": "neww"}}, 'no category "neww"; did you mean "new"'),
        ({"set": {"rich": "yes"}}, "a number or an expression"),
        ({"set": {"rich": "faith"}}, '"faith" is unknown'),
        ({"set": {"order": 1}}, "follows from the history"),
        ({"cut": [["mortality", "first_mortality"]]}, '"first_mortality" has no effect of its own'),
        ({"combine": ["s00"]}, 'no scenario "s00"'),
        ({"combine": ["s14"]}, "would contain itself"),
        ({"combine": ["s8", "s16"]}, "disagree"),
        ({"set": {"faith": "old"}}, ""),
    ]
    scenarios = {f"s{number}": keys for number, (keys, _) in enumerate(faults)}
    with pytest.raises(SpecError, match="17 problems") as caught:
        counterfactual_at(dynamic(), scenarios=scenarios | {"benchmark": {"min_interval": 3}})
    for _, message in [*faults, (None, "benchmark must change nothing")]:
        assert message in str(caught.value)


def test_an_unknown_key_is_refused():
    with pytest.raises(SpecError, match="min_interval"):
        counterfactual_at(dynamic(), scenarios={"a": {"min_intervals": 24}})


def test_a_variant_leaves_out_the_scenarios_that_it_cannot_run():
    spec = load_spec("bhalotra-van-soest", "no-heterogeneity").changed(twin={"mothers": 200})
    result = counterfactual_at(spec, draws=10)
    assert "no-hoarding" not in result.scenarios and "no-scarring" in result.scenarios
    assert any('"no-hoarding" is left out' in notice for notice in result.notices)
    with pytest.raises(SpecError, match="typo"):
        counterfactual_at(spec.changed(scenarios={"mine": {"off": {"interval": ["typo"]}}}))


def test_a_users_scenario_may_build_on_the_specs_but_never_borrows_their_print(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('[scenarios.no-scarring]\ncombine = ["no-replacement"]\n')
    spec = load_spec("bhalotra-van-soest").changed(twin={"mothers": 200})
    table = counterfactual_at(spec, scenarios=read_scenarios(path), draws=10).table
    assert table.groupby("scenario")["published"].count().to_dict() == {"benchmark": 4, "no-scarring": 0}
    path.write_text('family = "sequence"')
    with pytest.raises(SpecError, match="has no scenarios"):
        read_scenarios(path)
