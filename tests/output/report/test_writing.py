import html
import json
import re
import shlex
import shutil
import subprocess
from dataclasses import replace

import pandas as pd
import pytest

import bayes_fertility as bf
from bayes_fertility.cli import main
from bayes_fertility.common.files import write_csv
from bayes_fertility.errors import DataError, InputError
from bayes_fertility.output.report import report, write_report
from bayes_fertility.output.report.blocks import Table, as_latex
from tests.output.report.labels import LABEL

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


def page(path):
    return path.read_text(encoding="utf-8")


def words(path):
    return html.unescape(re.sub(r"<[^>]+>", " ", page(path).partition("<body>")[2]))


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


@pytest.fixture
def folder(own_fit, tmp_path):
    own_fit.save(tmp_path / "fit")
    return tmp_path / "fit"


def test_a_simulation_says_so_first_and_scenarios_join_it(twin_fit, twin, tmp_path):
    twin_fit.save(tmp_path / "fit")
    twin.write_csv(tmp_path / "twin.csv")
    (tmp_path / "mine.toml").write_text('[scenarios.wait]\nlabel = "Wait <3> years"\nmin_interval = 36\n')
    assert run("compare", tmp_path / "fit") == 0
    path = tmp_path / "fit" / "report.html"
    assert words(path).strip().startswith("The data are simulated.")
    sections = "verdict main data model estimates diagnostics comparison scenarios checks cite"
    assert re.findall(r'<section id="(\w+)"', page(path)) == sections.split()
    assert "Wait <3> years" not in words(path)
    options = ["--data", tmp_path / "twin.csv", "--scenarios", tmp_path / "mine.toml", "--draws", 10]
    assert run("counterfactual", tmp_path / "fit", *options) == 0
    assert "wait: Wait <3> years" in words(path)
    assert "Mean interval (months)" in words(path)
    assert (
        page(path).count("data:image/png") == 6
    )  # the effects, two of the data, the comparison, two scenarios


def test_labels_stay_text(folder):
    path = write_report(folder)
    assert f"Area: {LABEL} (vs !plain)" in words(path)
    assert "<script" not in page(path)
    assert "are simulated" not in words(path)
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)', page(path)))


def test_a_fit_that_has_not_converged_opens_with_that(own_fit, tmp_path):
    fit = replace(own_fit, run=own_fit.run | {"converged": False, "failures": ["It stopped short."]})
    text = words(report(fit, tmp_path / "one.html"))
    assert text.index("Not converged. It stopped short.") < text.index("What was fitted")
    assert "the next interval is" not in text


def test_checks_are_read_from_the_folder(folder):
    verdicts = {"check": ["intervals"], "verdict": ["fail"], "sentence": ["-3 months too short."]}
    write_csv(pd.DataFrame(verdicts), folder / "checks.csv")
    write_csv(pd.DataFrame({"group": ["NA"], "observed": [0.125]}), folder / "check_intervals.csv")
    text = words(write_report(folder))
    assert text.index("Fail: intervals.") < text.index("the next interval is")
    assert " -3 months too short." in text
    assert re.search(r"NA\s+0\.125", text)


@pytest.mark.parametrize("name", ["checks.csv", "counterfactuals.csv", "baseline.png"])
def test_a_damaged_file_is_named(folder, name):
    (folder / name).write_text("something else\n")
    with pytest.raises(DataError, match=name):
        write_report(folder)


def test_a_report_takes_files_only_from_its_own_fit(own_fit, folder):
    write_csv(
        pd.DataFrame({"check": ["seasons"], "verdict": "pass", "sentence": "Ok."}), folder / "checks.csv"
    )
    assert "Pass: seasons." in words(report(own_fit, folder))
    other = replace(own_fit, run=own_fit.run | {"seed": 5})
    assert "Pass: seasons." not in words(report(other, folder / "other.html"))
    with pytest.raises(InputError, match="another fit"):
        report(other, folder)


def test_the_command_in_a_report_makes_the_same_fit(twin, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    twin.write_csv("my births.csv")
    (tmp_path / "mine.toml").write_text('family = "duration"\nequations.interval = "died"\n')
    fit = bf.fit("mine.toml", "my births.csv", method="ml", seed=4, progress=False)
    command = re.search(r"<pre>(bayes-fertility fit.*?)</pre>", page(report(fit, "out")))[1]
    assert run(*shlex.split(html.unescape(command))[1:]) == 0
    assert json.loads(page(tmp_path / "again" / "run.json"))["key"] == fit.run["key"]


def test_latex_has_the_estimates(own_fit, folder):
    write_report(folder, latex=True)
    text = page(folder / "report_estimates_interval.tex")
    assert f"Intercept & {own_fit.point['interval', 'Intercept']:.3f} &" in text
    assert r"50\% \& \$a\_b\$ \{\{" in text


def test_latex_escapes_what_would_be_a_command():
    table = Table("t", "100%", pd.DataFrame({"a_b": [r"[\input]<"], "x": [-0.5]}))
    text = as_latex(table)
    assert r"{[}\textbackslash{}input{]}\textless{} & $-$0.500 \\" in text
    assert r"\begin{longtable}{lr}" in text and r"\caption{100\%}" in text and r"a\_b & x" in text


MEASURE = """<script>addEventListener("load", () => {
  const frame = document.querySelector("iframe"), inner = frame.contentDocument;
  inner.querySelectorAll("details").forEach(item => item.open = true);
  document.body.textContent = JSON.stringify({
    overflow: inner.documentElement.scrollWidth - inner.documentElement.clientWidth,
    images: [...inner.images].map(image => image.naturalWidth),
    requests: frame.contentWindow.performance.getEntriesByType("resource").length,
    scripts: inner.scripts.length, heading: inner.querySelector("h1").textContent});
})</script>"""


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
@pytest.mark.parametrize("width", [360, 1280])
def test_in_a_browser(folder, tmp_path, width):
    """The page fits the screen with every table open, its figure decodes, and it asks for nothing."""
    source = html.escape(page(write_report(folder)))
    frame = tmp_path / "frame.html"
    frame.write_text(
        f'<meta charset="utf-8">{MEASURE}<iframe width="{width}" srcdoc="{source}"></iframe>', "utf-8"
    )
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    command = [CHROMIUM, *flags, f"--user-data-dir={tmp_path / 'profile'}", frame.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", shown, re.DOTALL)[1]))
    assert (seen["overflow"], seen["requests"], seen["scripts"]) == (0, 0, 0)
    assert len(seen["images"]) == 2 and min(seen["images"]) > 500
    assert seen["heading"] == LABEL
