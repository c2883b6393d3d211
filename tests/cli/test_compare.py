import pandas as pd
import pytest

from bayes_fertility import api
from bayes_fertility.cli import main
from bayes_fertility.spec import load_spec


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["compare", *map(str, arguments)])
    return stop.value.code


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """Two nested models without random effects, fitted to one small simulated sample."""
    root = tmp_path_factory.mktemp("fits")
    simulated = api.simulate(load_spec("bhalotra-van-soest", "no-heterogeneity"), mothers=700)
    for name, variant in {"full": "no-heterogeneity", "less": "no-interval-no-heterogeneity"}.items():
        api.fit(load_spec("bhalotra-van-soest", variant), simulated, method="ml", progress=False).save(
            root / name
        )
    return root / "full", root / "less"


def test_a_saved_fit_is_compared_with_its_own_column(folders, tmp_path, capsys):
    assert run(folders[0], "-o", tmp_path) == 0
    assert "Kind of comparison: recovery" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "comparison.csv")
    assert list(table["published"]) == [0.585, -0.411, -0.243]
    assert list(table["verdict"]) == ["agrees"] * 3
    assert (tmp_path / "comparison.png").stat().st_size > 5000


def test_the_true_model_ranks_first(folders, tmp_path):
    assert run(*folders[::-1], "-o", tmp_path) == 0
    table = pd.read_csv(tmp_path / "ranking.csv")
    assert list(table["fit"]) == list(map(str, folders))
    assert table["parameters"][0] - table["parameters"][1] == 1


def test_a_folder_without_a_fit_is_bad_input(tmp_path, capsys):
    assert run(tmp_path) == 2
    assert tmp_path.name in capsys.readouterr().err
