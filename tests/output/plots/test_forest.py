import pytest

from bayes_fertility.analysis.comparison import compare
from bayes_fertility.output.plots.forest import plot_forest
from bayes_fertility.output.plots.style import plain, save, styled
from tests.analysis.comparison.fakes import MODEL, fake_fit


def test_each_estimate_is_drawn_where_its_label_says():
    comparison = compare(fake_fit(twin_of=MODEL, shift=1.0))
    figure = plot_forest(comparison)
    assert "simulated data" in figure.get_suptitle()
    axes = next(axes for axes in figure.axes if axes.get_title("left").startswith("Having another"))
    labels = [label.get_text() for label in axes.get_yticklabels()]
    ours, published = (axes.collections[index].get_offsets()[:, 0] for index in (1, 3))
    assert published[labels.index("No living son")] == 0.206
    assert labels[-1] == "Intercept"
    assert (published[-1], ours[-1]) == pytest.approx((-53.872, -53.872 + 3.42))


def test_a_column_without_estimates_says_so():
    figure = plot_forest(compare(fake_fit("van-soest-saha", "logistic")))
    assert any("reports none" in text.get_text() for text in figure.texts)


def test_dollar_signs_in_a_label_are_not_mathematics(tmp_path):
    with styled(2, 1) as figure:
        figure.text(0, 0, plain(r"$\notacommand{$"))
    save(figure, tmp_path / "figure.png")
    assert [path.name for path in tmp_path.iterdir()] == ["figure.png"]
