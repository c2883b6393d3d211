from dataclasses import replace

import bayes_fertility as bf
from tests.output.report.labels import LABEL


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
