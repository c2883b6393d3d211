"""The tutorial and the how-to pages are followed on a tiny survey. Other pages' commands are parsed."""

import ast
import re
import tomllib
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest
import typer

import bayes_fertility as bf
from bayes_fertility.cli import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SMALL = {
    "fit": ["--method", "ml"],
    "check": ["--draws", "20"],
    "counterfactual": ["--draws", "10"],
    "simulate": ["--mothers", "50"],
}


@pytest.fixture
def examples(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return import_module("manual_examples")


@pytest.fixture
def survey(examples, tmp_path, monkeypatch):
    """A working folder with simulated births, in the conventions and under the name of DHS's model survey."""
    monkeypatch.chdir(tmp_path)
    births = bf.simulate("under-five", mothers=400).table
    cluster = pd.factorize(births["cluster"])[0] + 1
    columns = {
        "caseid": births["mother"],
        "v000": "ZZ6",
        "v001": cluster % 20 + 1,
        "v005": 1_000_000,
        "v008": births["observed_until"],
        "v011": births["mother_born"],
        "v025": 2 - births["urban"].astype(int),
        "v106": births["education"].astype(str).map({"none": 0, "primary": 1, "secondary": 2}),
        "b3": births["born"],
        "b4": 1 + births["female"].astype(int),
        "b5": births["death_age"].isna().astype(int),
        "b7": births["death_age"],
    }
    zipped = {"method": "zip", "archive_name": "births.csv"}
    pd.DataFrame(columns).to_csv(examples.SURVEY, index=False, compression=zipped)


def test_the_tutorial_and_the_how_to_pages_can_be_followed(examples, survey, tmp_path):
    ran = []

    def run(arguments):
        ran.append(arguments[0])
        examples.run_command(arguments + SMALL.get(arguments[0], []))

    for page in examples.PAGES:
        followed = examples.follow(page.read_text(encoding="utf-8"), run)
        assert "```text\n\n```" not in followed, f"a block of {page.name} no longer prints anything"
    assert set(ran) >= {"describe", "fit", "check", "counterfactual", "predict", "compare", "report"}
    assert (tmp_path / "interval.pdf").stat().st_size > 1000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_a_pages_commands_and_code_are_valid(page, examples):
    known = typer.main.get_command(app).commands
    for block in examples.BLOCK.finditer(page.read_text(encoding="utf-8")):
        kind, code = block["kind"], block["code"]
        if kind == "toml":
            tomllib.loads(code)
        elif kind == "python":
            ast.parse(code)
            assert set(re.findall(r"\bbf\.(\w+)", code)) <= set(dir(bf))
        for name, *arguments in examples.commands(code):
            if "[DATA]" not in arguments:  # a synopsis
                known[name].make_context(name, arguments)
        for script in re.findall(r"^python (scripts/\S+)", code, re.M):
            assert (ROOT / script).is_file()


def test_the_readmes_model_can_be_fitted(examples, survey):
    blocks = examples.BLOCK.finditer((ROOT / "README.md").read_text(encoding="utf-8"))
    names = {}
    exec(next(block["code"] for block in blocks if block["kind"] == "python"), names)
    fit = bf.fit(names["spec"], model=names["model"], draws=10, chains=2, progress=False)
    assert {"urban", "sigma", "sd(interval)"} <= set(fit.summary["term"])
