from dataclasses import replace
from pathlib import Path

import pytest

import bayes_fertility as bf
from bayes_fertility.output.screen import HEIGHT, screen

RELEASED = Path(__file__).parents[1] / "inference" / "fits" / "released" / "format-1.nc"


def shown(fit, width=80):
    comparison = bf.compare(fit) if fit.spec.published else None
    return [row for line in screen(fit, comparison, Path("out"), width) for row in line.wrapped(width or 999)]


def test_it_has_the_fit_the_verdict_the_findings_the_comparison_and_the_next_step(twin_fit):
    text = " ".join(" ".join(shown(twin_fit)).split())
    parts = ["700 mothers", twin_fit.verdict, "After the previous child's death", "recovery", "report.html"]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert "With one more living son" in text and "Caste" not in text


@pytest.mark.parametrize("width", [50, 80, 200])
def test_what_has_no_room_is_counted(twin_fit, width):
    fit = replace(twin_fit, notices=tuple(f"Number {number}. " + "word " * 30 for number in range(50)))
    lines = shown(fit, width)
    left = 50 + len(bf.compare(fit).notes) - sum(line.startswith("Note:") for line in lines)
    assert len(lines) <= HEIGHT and max(map(len, lines)) <= width
    assert f"Read {left} more notes in the report." in lines
    assert any("previous child's death" in line for line in lines)
    assert sum("Note: Number" in line for line in shown(fit, None)) == 50


def test_a_fit_at_no_maximum_has_no_findings(own_fit):
    fit = replace(own_fit, run=own_fit.run | {"converged": False, "failures": ["It is flat."]})
    assert "Not converged. It is flat." in shown(fit) and "Main findings" not in "".join(shown(fit))
    with pytest.raises(bf.InputError, match="It is flat"):
        fit.plot()


def test_a_fit_of_the_first_release_has_a_screen_and_a_plot():
    fit = bf.load_fit(RELEASED)
    assert len(shown(fit)) <= HEIGHT and any("not converged, so unreliable" in line for line in shown(fit))
    assert fit.plot().axes[0].get_yticklabels()[0].get_text() == "Previous child died"
