import pandas as pd
import pytest

from bayes_fertility.cli import main
from tests.analysis.scenarios.toy import STATIC

COLUMNS = ["scenario", "outcome", "level", "change_percent", "lower", "upper", "published"]
MINE = '[scenarios.spaced]\nlabel = "[bold]$30$ months"\nmin_interval = 30\n'


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder, and return its exit status and its output."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "toy.toml").write_text(STATIC + MINE)

    def command(line):
        with pytest.raises(SystemExit) as exit:
            main(line.split())
        return exit.value.code, "".join(capsys.readouterr())

    return command


def test_a_fit_to_a_simulation_needs_no_data_and_its_interval_matches_the_fits_own(run):
    assert run("fit toy.toml --method ml --seed 4 -o out")[0] == 0
    status, shown = run("counterfactual out")
    assert status == 0 and "[bold]$30$ months" in shown
    table = pd.read_csv("out/counterfactuals.csv")
    assert list(table)[:7] == COLUMNS
    # Without covariates the median interval is exp(Intercept), so its interval is known.
    ours = table.query("scenario == 'benchmark' and outcome == 'median_interval'").iloc[0]
    fitted = pd.read_csv("out/summary.csv").query("equation == 'interval' and term == 'Intercept'").iloc[0]
    assert ours["upper"] / ours["lower"] - 1 == pytest.approx(2 * 1.96 * fitted["sd"], rel=0.3)
    changes = table.dropna(subset="change_percent")
    assert changes["change_percent"].between(changes["lower"], changes["upper"]).all()


def test_a_fit_to_a_file_takes_that_file_and_no_other(run):
    run("simulate toy.toml --mothers 500 --seed 1 -o a.csv")
    run("simulate toy.toml --mothers 500 --seed 2 -o b.csv")
    assert run("fit toy.toml a.csv --method ml -o out")[0] == 0
    for option, message in [("", "Give that file with --data"), ("--data b.csv", "not the data of this fit")]:
        status, shown = run(f"counterfactual out {option}")
        assert status == 2 and message in shown
    assert run("counterfactual out --data a.csv --draws 10")[0] == 0
    status, shown = run("counterfactual toy.toml --published -o out")
    assert status == 2 and "holds a fit" in shown


def test_the_published_estimates_take_a_file_of_scenarios(run, tmp_path):
    (tmp_path / "mine.toml").write_text(MINE)
    assert run("counterfactual van-soest-saha --published --scenarios mine.toml --draws 10 -o out")[0] == 0
    table = pd.read_csv("out/counterfactuals.csv")
    assert set(table["scenario"]) == {"benchmark", "spaced"}
    assert table["published"][0] == pytest.approx(6.85) and table["lower"].isna().all()
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        f"counterfactuals{part}.{ending}" for part in ("", "_by_order") for ending in ("csv", "png")
    } | {"counterfactuals.json"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("counterfactual van-soest-saha", "add --published"),
        ("counterfactual van-soest-saha --published", "add -o DIR"),
        ("counterfactual van-soest-saha --published --variant logistic -o out", "no published estimates"),
        ("counterfactual lambert-rossi-cox --published -o out", "has no scenarios"),
        ("counterfactual toy.toml --published --draws 1 -o out", "from 10"),
        ("counterfactual toy.toml --published --scenarios absent.toml -o out", "absent.toml"),
        ("counterfactual toy.toml --published -o toy.toml", "takes a folder"),
        ("counterfactual absent", "holds no fit.nc"),
        ("simulate toy.toml -o out", "ends in .csv"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, tmp_path, line, message):
    status, shown = run(line)
    assert status == 2 and message in shown
    assert not (tmp_path / "out").exists()


def test_a_monthly_simulation_has_its_rain_beside_it(run):
    status, shown = run("simulate pitt-sigle --mothers 50 -o twin.csv")
    assert status == 0 and "twin.rain.csv" in shown and "not the paper's data" in shown
    assert list(pd.read_csv("twin.rain.csv")) == ["region", "year", "month", "mm"]
    assert pd.read_csv("twin.csv")["mother"].nunique() == 50
