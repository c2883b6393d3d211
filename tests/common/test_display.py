import html
from dataclasses import replace

import numpy as np
import pandas as pd

import bayes_fertility as bf
from bayes_fertility.common.display import as_text, notebook_html
from tests.output.report.labels import LABEL


def test_numbers_are_rounded_and_empty_columns_go():
    table = pd.DataFrame({"x": [0.12345, 0.00012, np.nan], "n": [1.0, 2500.0, np.nan], "none": np.nan})
    assert as_text(table).to_dict("list") == {"x": ["0.123", "0.00012", ""], "n": ["1", "2,500", ""]}


def test_every_part_is_escaped():
    shown = notebook_html(LABEL, [LABEL], {LABEL: pd.DataFrame({LABEL: [LABEL]})})
    assert "<script" not in shown
    assert html.unescape(shown).count(LABEL) == 5


def test_objects_show_what_matters(own_fit, twin, twin_fit):
    assert "rural * only_girls" in own_fit.spec._repr_html_()
    assert "distribution: lognormal" in own_fit.spec._repr_html_()
    assert "700 women" in twin._repr_html_() and "Simulated" in twin._repr_html_()
    assert "0.585" in bf.compare(twin_fit)._repr_html_()
    assert "Best by" in bf.compare({"a": own_fit, LABEL: own_fit})._repr_html_()
    result = bf.counterfactual(twin_fit, twin, {"wait": {"min_interval": 36, "label": LABEL}}, draws=10)
    assert "Births per mother" in result._repr_html_()
    for shown in (own_fit, own_fit.spec, replace(twin, source=LABEL), result):
        assert "<script" not in shown._repr_html_() and "&lt;script" in shown._repr_html_()
