import pandas as pd
import pytest

from bayes_fertility.analysis.scenarios import Counterfactuals
from bayes_fertility.output.plots.counterfactuals import plot_by_order


@pytest.mark.parametrize("count", [1, 2, 4])
def test_there_is_a_panel_for_each_outcome_that_the_family_has(count):
    names = ["mortality", "mean_interval", "births_share", "survivors_share"][:count]
    levels = [["benchmark", "spaced"], names, [1, 2]]
    paths = pd.MultiIndex.from_product(levels, names=["scenario", "outcome", "order"]).to_frame(index=False)
    paths = paths.assign(level=2.0, level_lower=1.0, level_upper=3.0, published=float("nan"))
    outcomes, scenarios = {name: name.upper() for name in names}, dict.fromkeys(levels[0], "")
    figure = plot_by_order(Counterfactuals(paths, paths, "order", "", outcomes, scenarios))
    titles = ["".join(map(axes.get_title, ["left", "center"])) for axes in figure.axes]
    assert titles == list(outcomes.values())
