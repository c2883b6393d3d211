import json

import numpy as np
import pytest

import bayes_fertility as bf
from bayes_fertility.spec import Prior, parse_spec

TEXT = """
family = "duration"
distribution = "lognormal"
equations.interval = "x + faith"
[priors]
interval = { dist = "Horseshoe", scale = 0.05 }
"interval.sigma" = 0.4
[variants.free]
priors.interval.sigma = false
"""
POOLED = Prior("Normal", mu=0, sigma=Prior("HalfNormal", sigma=0.5))


def test_priors_of_an_equation_and_of_its_terms_are_laid_over_each_other_and_survive_json():
    changed = parse_spec(TEXT).changed(priors={"interval.faith": POOLED, ("interval", "x"): np.float64(2)})
    again = parse_spec(TEXT, changes=tuple(json.loads(json.dumps(changed.changes))))
    expected = {
        "*": Prior("Horseshoe", scale=0.05),
        "sigma": Prior.of(0.4),
        "faith": POOLED,
        "x": Prior.of(2),
    }
    assert changed.priors == again.priors == {"interval": expected}
    assert list(parse_spec(TEXT, variant="free").priors["interval"]) == ["*"]
    assert str(POOLED) == "Normal(mu=0, sigma=HalfNormal(sigma=0.5))"


def test_preliz_objects_keep_their_distribution_in_any_parametrisation():
    pz = pytest.importorskip("preliz")
    assert Prior.of(pz.Gamma(mu=2, sigma=1)) == Prior("Gamma", alpha=4, beta=2)
    assert Prior.of(pz.Normal(1, tau=4)) == Prior("Normal", mu=1, sigma=0.5)
    assert Prior.of(pz.Truncated(pz.Normal(1, 2), lower=0)) == Prior(
        "TruncatedNormal", mu=1, sigma=2, lower=0
    )
    assert Prior("Normal", mu=0, sigma=pz.HalfNormal(0.5)) == POOLED
    for bad, message in [
        (pz.Normal(), "no parameters"),
        (pz.Poisson(2), "unknown"),
        (pz.Normal([1, 2], 1), "one"),
    ]:
        with pytest.raises(bf.InputError, match=message):
            Prior.of(bad)


def test_pymc_extras_objects_may_nest():
    theirs = pytest.importorskip("pymc_extras.prior").Prior
    pooled = theirs("Normal", mu=0, sigma=theirs("HalfNormal", sigma=0.5), dims="level", centered=False)
    assert Prior.of(pooled) == Prior.of(pooled.to_dict()) == POOLED
    with pytest.raises(bf.InputError, match="transform"):
        Prior.of(theirs("Normal", transform="exp"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dist": "Nromal"}, 'did you mean "Normal"'),
        ({"dist": "Normal", "sd": 1}, "takes mu, sigma"),
        ({"dist": "Normal", "sigma": 0}, "above 0"),
        ({"dist": "Normal", "mu": float("nan")}, "finite"),
        ({"dist": "Normal", "mu": [1, 2]}, "one number"),
        ({"dist": "Normal", "mu": True}, "one number"),
        ({"dist": "Normal", "sigma": {"dist": "Normal"}}, "allows less"),
        ({"dist": "Normal", "mu": POOLED}, "plain distribution"),
        ({"dist": "Gamma", "alpha": 1, "beta": {"dist": "HalfNormal"}}, "takes numbers"),
        ({"dist": "Uniform", "lower": 1, "upper": 0}, "below upper"),
        ({"dist": None}, "write a prior as"),
    ],
)
def test_a_bad_prior_is_an_input_error_however_it_is_given(keys, message):
    with pytest.raises(bf.InputError, match=message):
        Prior(**keys)
    with pytest.raises(bf.InputError, match=f"priors.interval.x: .*{message}"):
        parse_spec(TEXT).changed(priors={"interval": {"x": keys}})


@pytest.mark.parametrize("priors", [{"x": POOLED}, {"interval.x": "wide"}, {"interval.x": None}, POOLED, [1]])
def test_priors_need_names_and_distributions(priors):
    with pytest.raises(bf.InputError, match="priors"):
        parse_spec(TEXT).changed(priors=priors)
