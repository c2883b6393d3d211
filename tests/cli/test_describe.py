import json

import pytest
import typer
from typer.testing import CliRunner

from bayes_fertility.cli.describe import describe
from bayes_fertility.errors import InputError
from tests.histories.readers.samples import BIRTHS, SPELLS, saved


def run(*arguments):
    app = typer.Typer()
    app.command()(describe)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_json_has_the_promised_counts_and_takes_reading_options(tmp_path):
    path = saved(tmp_path, BIRTHS.replace("mother,", "id,"))
    facts = json.loads(run(path, "--json", "--column", "mother=id"), parse_constant=pytest.fail)
    expected = {"women": 3, "mothers": 2, "births": 3, "clusters": 0, "deaths": 2, "median_interval": 31}
    assert {name: facts[name] for name in expected} == expected


def test_spells_are_described_and_labels_stay_text(tmp_path):
    shown = run(saved(tmp_path, SPELLS.replace("x", "[bold]x")))
    assert "a table of spells" in shown and "[bold]x" in shown


def test_a_model_shows_whom_it_would_exclude(shared_data):
    facts = json.loads(
        run(shared_data / "dhs-model" / "ZZBR62DT.zip", "--json", "--model", "bhalotra-van-soest")
    )
    model = facts["model"]
    assert any("multiple" in reason for reason in model["dropped"])
    assert model["counts"]["mothers"] + sum(model["dropped"].values()) == facts["mothers"]


def test_a_mapping_needs_both_names(tmp_path):
    with pytest.raises(InputError, match="mother=id"):
        run(saved(tmp_path, BIRTHS), "--column", "mother")
