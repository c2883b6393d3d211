import json
import subprocess
import sys

import pandas as pd
import pytest

from bayes_fertility.cli import main
from tests.inference.samples import MIXED, mixed_table

VARIANTS = """
[variants.simple]
effects = { mother = false, cluster = false }
[variants.impossible]
equations.interval = "x + absent"
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text(MIXED + VARIANTS)
    mixed_table().to_csv("spells.csv", index=False)

    def run(command):
        with pytest.raises(SystemExit) as stopped:
            main(command.split())
        return stopped.value.code, "".join(capsys.readouterr())

    return run


def test_a_fit_that_has_not_converged_is_saved_and_exits_with_3(run, tmp_path):
    status, text = run("fit mine.toml spells.csv --draws 30 -o out")
    assert status == 3 and "Not converged" in text and "interval: " in text
    assert {"fit.nc", "summary.csv", "run.json", "report.html"} <= {
        f.name for f in (tmp_path / "out").iterdir()
    }
    assert not (tmp_path / "out" / "checkpoint.npz").exists()
    assert json.loads((tmp_path / "out" / "run.json").read_text())["converged"] is False
    assert run("fit mine.toml spells.csv --method ml -o out")[0] == 2
    assert run("fit mine.toml spells.csv --method ml -o out --overwrite")[0] == 0


def test_without_data_the_simulation_is_fitted_and_compared(run):
    status, text = run("fit bhalotra-van-soest --variant no-heterogeneity --method ml -o out")
    assert status == 0 and "fitting data simulated from" in text and "recovery" in text
    assert len([line for line in text.splitlines() if not line.endswith("...")]) <= 40
    columns = ["table", "equation", "term", "published", "published_se", "mean", "sd", "z", "verdict"]
    assert list(pd.read_csv("out/comparison.csv"))[:9] == columns


def test_a_variant_that_fails_costs_only_itself(run, tmp_path):
    assert run("fit mine.toml spells.csv --method ml --all-variants -o out")[0] == 3
    assert pd.read_csv("out/variants.csv")["status"].tolist() == ["converged", "failed"]
    written = (tmp_path / "out" / "simple" / "fit.nc").stat().st_mtime_ns
    run("fit mine.toml spells.csv --method ml --all-variants -o out")
    assert (tmp_path / "out" / "simple" / "fit.nc").stat().st_mtime_ns == written


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit gyima -o out", 'did you mean "gyimah"'),
        ("fit mine.toml absent.csv -o out", "absent.csv"),
        ("fit mine.toml spells.csv --variant impossible -o out", '"absent"'),
        ("fit mine.toml spells.csv -o spells.csv/out", "can't be written"),
        ("fit mine.toml spells.csv --draws 0 -o out", "draws must be"),
        ("fit mine.toml -o out", "Give a data file"),
        ("fit bhalotra-van-soest spells.csv -o out", "spells.csv"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, tmp_path, command, message):
    status, text = run(command)
    assert status == 2 and message in text and "Traceback" not in text
    assert not (tmp_path / "out").exists()


def test_quick_commands_and_bad_input_do_not_import_pymc(run):
    script = """
import sys
from bayes_fertility.cli import main
bad = "fit mine.toml spells.csv --variant impossible -o out"
for command in ("--help", "list", "describe spells.csv", bad):
    try:
        main(command.split())
    except SystemExit as stopped:
        assert stopped.code == (2 if "fit" in command else 0)
assert not {"pymc", "pytensor"} & set(sys.modules)
"""
    printed = subprocess.run(
        [sys.executable, "-c", script], check=True, capture_output=True, text=True
    ).stdout
    for paper in ("bhalotra-van-soest", "van-soest-saha", "gyimah", "lambert-rossi", "pitt-sigle"):
        assert paper in printed


def test_a_fit_prints_one_screen_unless_asked_for_its_tables(run):
    command = "fit mine.toml spells.csv --variant simple --method ml -o out"
    brief, full = run(command)[1], run(f"{command} --overwrite --full")[1]
    assert "Main findings" in brief and "SD of the error" not in brief
    assert "Main findings" in full and "SD of the error" in full and "sigma" in full


def test_analyse_puts_the_checks_in_the_report(run, tmp_path):
    status, text = run("fit mine.toml spells.csv --variant simple --method ml --analyse -o out")
    verdicts = pd.read_csv("out/checks.csv")["verdict"]
    assert status == 0 and f"Checks: {(verdicts == 'pass').sum()} pass" in text
    assert "None has been run" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert run("fit mine.toml spells.csv --all-variants --analyse -o other")[0] == 2
