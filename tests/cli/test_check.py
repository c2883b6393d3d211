import pandas as pd
import pytest

import bayes_fertility as bf
from bayes_fertility.cli import main
from tests.analysis.checks.small import small_spec


def status_of(*arguments):
    with pytest.raises(SystemExit) as exit:
        main(["check", *map(str, arguments)])
    return exit.value.code


def test_variants_of_a_users_file_are_checked_compared_and_reported(tmp_path, capsys):
    table = bf.simulate(small_spec("duration")).to_table().drop(columns="twin_of")
    file, true, alike = tmp_path / "spells.csv", tmp_path / "true", tmp_path / "alike"
    table.assign(area=table["rural"].map({0: "$\\town$", 1: "[bold]<b>"})).to_csv(file, index=False)
    for folder, variant in ((true, None), (alike, "alike")):
        bf.fit(small_spec("duration", variant), file, method="ml", progress=False).save(folder)
    assert status_of(true) == 2 and "--data" in capsys.readouterr().err

    assert status_of(true, alike, "--data", file, "--by", "area", "--draws", 20) == 0
    assert "alike predicts a new mother worse than true" in capsys.readouterr().out
    verdicts = pd.read_csv(alike / "checks.csv")
    assert list(verdicts) == ["check", "verdict", "sentence"]
    for ending in ("csv", "png"):
        assert {p.stem for p in alike.glob(f"check_*.{ending}")} == {f"check_{c}" for c in verdicts["check"]}
    assert list(pd.read_csv(true / "check_variants.csv")["fit"]) == ["true", "alike"]
    assert set(pd.read_csv(true / "check_groups.csv")["group"]) == {"$\\town$", "[bold]<b>"}
    assert "try mother effects" in (alike / "report.html").read_text(encoding="utf-8")

    assert status_of(true, "--data", file, "--draws", 20) == 0
    assert not [*true.glob("check_groups.*"), *true.glob("check_variants.*")]
