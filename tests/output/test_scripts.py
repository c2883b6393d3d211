import shutil
import subprocess
import warnings

import pandas as pd
import pytest

from bayes_fertility.cli.console import notices_once
from bayes_fertility.output import scripts
from bayes_fertility.output.plots.style import plain, save, styled
from bayes_fertility.output.report.blocks import Table, as_latex

LATIN = "".join(map(chr, [*range(0x20, 0x7F), *range(0xA0, 0x180)])) + "–—‘’“”…€≤≥−\t\x07e\u0301"


def drawn(label, path):
    with styled(2, 1) as figure:
        figure.subplots().set_yticks([0], [plain(label)])
    save(figure, path)
    return figure


def test_labels_that_cannot_be_drawn_get_one_note_and_no_raw_warning(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(scripts, "_SHAPES", False)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        drawn("Ségou ɓ ɗ ɛ ɔ ≥ Ош", tmp_path / "a.png")
        warnings.simplefilter("always", scripts.Notice)
        with notices_once():
            for _ in range(2):
                drawn("মুসলিম مسلم", tmp_path / "a.png")
    said = capsys.readouterr().out
    assert said.count("Note:") == 1 and "Arabic and Bengali" in said


def test_a_letter_that_the_usual_font_lacks_comes_from_another(tmp_path):
    figure = drawn(
        "\N{CIRCLED LATIN CAPITAL LETTER A}", tmp_path / "a.png"
    )  # Matplotlib's STIX fonts have it
    assert len(figure.axes[0].get_yticklabels()[0].get_fontfamily()) == 2


def latex(labels):
    return as_latex(Table("t", "Caption", pd.DataFrame({"label": list(labels), "x": -0.5})))


@pytest.mark.parametrize("engine", ["pdflatex", "xelatex"])
def test_a_table_compiles_with_what_its_first_line_names(engine, tmp_path):
    usual = [letter for letter in LATIN if "xelatex" not in latex([letter])]
    assert len(usual) > len(LATIN) - 12
    text = latex(usual if engine == "pdflatex" else ["Hausa ɓ ɗ Ewe ɛ ɔ", "মুসলিম", "مسلم"])
    first = text.partition("\n")[0]
    assert ("xelatex" in first) == (engine == "xelatex") == ("Arabic and Bengali and ɓ ɔ ɗ ɛ" in text)
    if not shutil.which(engine):
        pytest.skip(f"{engine} is not installed")
    packages = "".join(word.rstrip(".") for word in first.split() if word.startswith("\\"))
    document = rf"\documentclass{{article}}{packages}\begin{{document}}" + f"\n{text}\\end{{document}}"
    (tmp_path / "t.tex").write_text(document, encoding="utf-8")
    done = subprocess.run([engine, "-interaction=nonstopmode", "t.tex"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout[-2000:]
