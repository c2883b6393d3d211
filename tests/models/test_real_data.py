"""The replications whose data is public."""

import numpy as np
import pytest

import bayes_fertility as bf
from bayes_fertility.analysis.comparison import compare_with_published
from bayes_fertility.analysis.comparison.kinds import classify
from bayes_fertility.inference import prepare


@pytest.fixture(scope="module")
def children(shared_data):
    columns = {"mother": "momid", "stop": "time", "event": "death"}
    return bf.read(shared_data / "guatemala" / "children.csv", columns=columns)


@pytest.mark.parametrize(("variant", "stata"), [("no-frailty", -1848.7838), ("published", -1847.1382)])
def test_guatemala_has_statas_digits(children, variant, stata):
    fit = bf.fit(bf.load_spec("guatemala", variant), children, method="ml")
    found = compare_with_published(fit)
    assert found.kind == "replication" and len(found.table) == 11 + (variant == "published")
    np.testing.assert_allclose(found.table["mean"], found.table["published"], atol=2e-6)
    np.testing.assert_allclose(found.table["sd"], found.table["published_se"], rtol=1e-5, atol=1e-7)
    log_times = np.log(children.table["stop"]) @ children.table["event"]
    assert fit.run["log_likelihood"] + log_times == pytest.approx(stata, abs=5e-5)


def test_guatemalas_normal_effect(children):
    fit = bf.fit(bf.load_spec("guatemala", "normal"), children, method="ml")
    assert fit.point["mother", "sd(death)"] == pytest.approx(0.4423953, abs=1e-5)


def test_a_part_of_the_file_is_no_replication(children):
    spec, part = bf.load_spec("guatemala"), children.with_table(children.table[:-1])
    assert classify(spec, {"counts": prepare(spec, part).counts}).name == "transfer"


def test_skelleftea_agrees_with_the_book(shared_data):
    path = shared_data / "skelleftea" / "fert.csv"
    fit = bf.fit("skelleftea", bf.read(path, columns={"mother": "id", "stop": "next.ivl"}), method="ml")
    found = compare_with_published(fit)
    assert (found.kind, *found.table["verdict"]) == ("replication", "agrees")
    spells = bf.read(path, columns={"mother": "id", "months": "next.ivl", "closed": "event"})
    spec = bf.load_spec("skelleftea-cox")
    assert classify(spec, {"counts": prepare(spec, spells).counts}).name == "replication"
