"""What must hold for every shipped spec and its published tables."""

import re

import numpy as np
import pytest

from bayes_fertility.spec import load_spec, published, shipped_names
from bayes_fertility.spec.parameters import LEVELS

SCALAR = re.compile(r"(sigma|shape|frailty_variance|kappa|theta)(\[.*\])?")


def variants(name):
    spec = load_spec(name)
    return [spec, *map(spec.with_variant, spec.variant_names)]


def tables(name):
    return published.read_tables(published.tables_folder(load_spec(name)))


pytestmark = pytest.mark.parametrize("name", [name for name in shipped_names() if load_spec(name).published])


def test_every_published_column_is_a_variant(name):
    spec = load_spec(name)
    assert "published" in spec.variant_names
    for cell in set(tables(name)["variant"]) - {""}:
        for pattern in cell.split("|"):
            rows = tables(name).head(1).assign(variant=pattern)
            assert any(len(published.rows_of(rows, variant)) for variant in spec.variant_names), pattern


def test_every_variant_has_something_to_compare_with(name):
    for spec in variants(name):
        kinds = ["descriptive"] if "parity-4" in spec.label else ["estimate", "fit"]
        assert published.rows_for(spec)["kind"].isin(kinds).any(), spec.variant


def test_each_published_estimate_is_a_term_of_its_variant(name):
    for spec in variants(name):
        if published.published_variant(spec) != spec.variant:
            continue
        for row in published.rows_for(spec, "estimate").itertuples():
            if row.equation in LEVELS:
                assert getattr(spec.effects, row.equation), (spec.variant, row.term)
                assert set(re.findall(r"[(,](\w+)", row.term)) <= set(spec.equations), (
                    spec.variant,
                    row.term,
                )
            elif not SCALAR.fullmatch(row.term):
                spec.formulas[row.equation].column(row.term)


def test_no_estimate_stands_twice_in_a_table(name):
    for spec in variants(name):
        rows = published.rows_for(spec, "estimate")
        assert not rows.duplicated(["table", "equation", "term"]).any(), spec.variant


def test_published_values_have_a_value_on_our_scale(name):
    rows = tables(name)
    assert np.isfinite(rows.loc[rows["published"].notna(), "value"]).all()
    assert (rows["published_se"].dropna() >= 0).all()


def test_whatever_is_not_compared_has_a_reason(name):
    rows = tables(name)
    assert (rows.loc[rows["status"].isin(["misprint", "unidentified", "flagged"]), "note"] != "").all()
