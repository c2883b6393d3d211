"""The command, on a paper cut down to two columns."""

import pandas as pd
import pytest

from bayes_fertility.analysis.comparison.columns import Request
from bayes_fertility.cli import main
from bayes_fertility.errors import InputError
from bayes_fertility.inference import Settings
from bayes_fertility.spec.papers import Columns, shipped_papers
from bayes_fertility.workflows.reproduce import planning, running
from bayes_fertility.workflows.reproduce.jobs import Survey

PAPERS = shipped_papers()
QUICK = ["--method", "ml", "--size", "0.1", "--cores", "1"]


@pytest.fixture
def two_columns(monkeypatch):
    gyimah = PAPERS["gyimah"]
    left_out = {"ghana|ghana-birth[34]*|*-birth2-model1|kenya*": "to save time"}
    columns = Columns(nuts=["ghana-birth2-model2"], left_out=left_out)
    cut = gyimah.model_copy(update={"models": {"gyimah": columns}, "tests": gyimah.tests[:1]})
    monkeypatch.setattr(running, "shipped_papers", lambda: {"gyimah": cut})


def run(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(["reproduce", *map(str, arguments)])
    return ended.value.code


def test_it_writes_the_page_and_goes_on_from_its_fits(two_columns, tmp_path, capsys):
    assert run("-o", tmp_path, *QUICK) == 0
    board = pd.read_csv(tmp_path / "scoreboard.csv")
    assert list(board)[:9] == [
        "paper",
        "table",
        "finding",
        "published",
        "ours",
        "lower",
        "upper",
        "status",
        "reason",
    ]
    assert (board["reason"].isna() == (board["status"] == "agrees")).all()
    death = board[board["headline"] == 1].iloc[0]
    assert death["lower"] < death["ours"] < death["upper"] and death["published"] == 0.58
    assert board.query("term == 'likelihood_ratio'")["ours"].dropna().item() > 20
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "Nothing here rests on the papers" in page and "left out: to save time" in page

    fits = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("fit.nc")}
    next(iter(fits)).parent.rename(tmp_path / "aside")
    assert run("-o", tmp_path, *QUICK) == 0
    assert sum(path.stat().st_mtime_ns == time for path, time in fits.items()) == len(fits) - 1 == 2
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "scoreboard.csv"), board)

    assert run("-o", tmp_path, *QUICK, "--seed", 1) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert run("-o", tmp_path, *QUICK, "--seed", 1, "--overwrite") == 0
    assert not pd.read_csv(tmp_path / "scoreboard.csv").equals(board)


def test_another_survey_gets_our_figures_and_no_verdicts(two_columns, shared_data, tmp_path):
    survey = shared_data / "dhs-model" / "ZZBR62FL.DTA"
    assert run("-o", tmp_path, *QUICK, "--data", f"gyimah:ghana={survey}") == 0
    board = pd.read_csv(tmp_path / "scoreboard.csv")
    assert set(board["status"]) == {"not comparable"} and set(board["rests_on"].dropna()) == {"your survey"}
    fourth = board.query("variant == 'ghana-parity-4' and equation == 'spells'").set_index("term")["ours"]
    assert fourth["all[4]"] == fourth.filter(regex="^deaths").sum() > 0


def test_a_users_page_is_not_replaced(two_columns, tmp_path):
    (tmp_path / "index.html").write_text("mine")
    assert run("-o", tmp_path, *QUICK) == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gymah"], "gyimah"),
        (["--data", "survey.dta"], "PAPER=survey.zip"),
        (["gyimah", "--data", "pitt-sigle=a.csv"], "not among the papers"),
        (["--data", "gyimah:togo=a.csv"], 'no sample "togo"'),
        (["--rain", "rain.csv"], "--rain needs --data"),
        (["--size", "20"], "a share"),
        (["--method", "ml", "--draws", "100"], "--draws is for NUTS"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(arguments, message, tmp_path, capsys):
    assert run("-o", tmp_path / "out", *arguments) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_survey_serves_only_its_own_sample_and_a_fit_is_planned_once(tmp_path):
    ghana = Survey(tmp_path / "ghana.dta")
    jobs = planning.plan(PAPERS["gyimah"], {"ghana": ghana}, tmp_path, 1.0, Settings())
    assert all((job.source == ghana) == job.variant.startswith("ghana") for job in jobs.values())
    assert sum(job.settings.method == "nuts" for job in set(jobs.values())) == 6
    assert len({job.folder for job in jobs.values()}) == len(set(jobs.values()))
    for country, shared in (("ghana", True), ("kenya", False)):
        column, other = f"{country}-birth2-model1", f"{country}-birth2-model2"
        assert (jobs[Request("gyimah", column)] == jobs[Request("gyimah", column, other, True)]) == shared


def test_a_recognised_survey_finds_its_sample(monkeypatch, tmp_path):
    monkeypatch.setattr(
        planning, "read_survey", lambda s: type("Read", (), {"survey": {"code": s.path.name}})
    )
    files = [("gyimah", tmp_path / code) for code in ("KE3", "GH4", "ZZ6")]
    found = planning.surveys_of([PAPERS["gyimah"]], files, None, None)["gyimah"]
    assert {sample: survey.path.name for sample, survey in found.items()} == {
        "kenya": "KE3",
        "ghana": "GH4",
        "": "ZZ6",
    }
    with pytest.raises(InputError, match="two files"):
        planning.surveys_of([PAPERS["gyimah"]], [*files, ("gyimah", tmp_path / "ZZ7")], None, None)
