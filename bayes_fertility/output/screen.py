"""A fit on one screen: what was fitted, the verdict, the findings, the comparison, and what to open next."""

import shlex
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from textwrap import wrap
from typing import NamedTuple

from bayes_fertility.analysis.comparison import Comparison
from bayes_fertility.inference.fits import Fit
from bayes_fertility.output.effects import derived, panels
from bayes_fertility.output.report.effects import amount, sentence
from bayes_fertility.output.report.of_fit import is_simulated

HEIGHT = 38  # of 40 lines: `fit` may have said in two that its data is simulated
_FOR_FINDINGS = 12  # lines that notes can't take from them
_LONGEST = 6  # lines of any one paragraph
_COUNTS = {"closed": "closed intervals", "windows": "interval-censored", "spells": "intervals"}
_KINDS = {
    "replication": "a replication on the paper's own survey",
    "recovery": "a recovery on simulated data, which tests the software and not the paper",
    "transfer": "a transfer to other data, so its estimates are only context",
}


class Line(NamedTuple):
    text: str
    style: str = ""

    def wrapped(self, width: int) -> list[str]:
        indent = " " * (len(self.text) - len(self.text.lstrip()) + 2)
        return wrap(self.text, width, subsequent_indent=indent, break_on_hyphens=False) or [""]


BLANK = Line("")


def screen(
    fit: Fit, comparison: Comparison | None, folder: Path, width: int | None, more: Sequence[str] = ()
) -> list[Line]:
    """Paragraphs that take at most `HEIGHT` lines of ``width`` characters. ``more`` follows the comparison.

    Findings and notes that have no room are counted, and the report has them all. Without a ``width``,
    nothing is left out.
    """
    findings, ending = _Findings(fit), [*_beside_the_paper(comparison), *map(Line, more)]
    middle, bottom = [BLANK, *ending] if ending else [], [BLANK, *what_next(fit, folder)]
    if width is None:
        return [*opening(fit), *findings.lines(len(findings)), *middle, *notes(fit), *bottom]

    def height(lines: Sequence[Line]) -> int:
        return sum(len(line.wrapped(width)) for line in lines)

    def cut(lines: Sequence[Line]) -> list[Line]:
        return [_shortened(line, width) for line in lines]

    top, middle, remarks = cut(opening(fit)), cut(middle), cut(notes(fit, comparison))
    room = HEIGHT - height([*top, *middle, *bottom])
    wanted = min(height(findings.lines(len(findings))), _FOR_FINDINGS)
    options = [_first_notes(remarks, count) for count in range(len(remarks), -1, -1)]
    shown = next((lines for lines in options if height(lines) <= room - wanted), options[-1])
    options = [cut(findings.lines(count)) for count in range(len(findings), 0, -1)]
    found = next((lines for lines in options if height(lines) <= room - height(shown)), [])
    return [*top, *found, *middle, *shown, *bottom]


def _shortened(line: Line, width: int) -> Line:
    if len(line.wrapped(width)) <= _LONGEST:
        return line
    kept = line.wrapped(width)[: _LONGEST - 1]
    return line._replace(text=" ".join([kept[0], *map(str.strip, kept[1:]), "… (see the report)"]))


def opening(fit: Fit) -> list[Line]:
    run = fit.run
    counts = ", ".join(
        f"{count:,} {_COUNTS.get(name, name.replace('_', ' '))}"
        for name, count in run["counts"].items()
        if count
    )
    method = ("maximum likelihood" if fit.method == "ml" else "NUTS") + ", with survey weights" * run[
        "weighted"
    ]
    return [
        Line(": ".join(filter(None, [fit.spec.label, fit.spec.title])), "bold"),
        Line(f"Fitted {counts}, from {run['source']}, by {method}."),
        Line(fit.verdict, "bold green" if fit.sound else "bold red"),
    ]


class _Findings:
    """The family's own come first. Then the equations take turns, so that each keeps its first effects."""

    def __init__(self, fit: Fit) -> None:
        self._title = "Main findings, with 95% intervals" + " (not converged, so unreliable)" * (
            not fit.sound
        )
        self._groups: dict[str, list[str]] = {}
        if not fit.faults:
            self._groups[""] = fit.spec.findings(fit.tables)
            for panel in panels(fit):
                chance = derived(fit, f"marginal({panel.equation})")["mean"].get("probability")
                heading = panel.heading + ("" if chance is None else f" ({amount(chance)}% at the benchmark)")
                scale = fit.spec.scales()[panel.equation]
                self._groups[heading] = [sentence(effect, scale, brief=True) for effect in panel.main]
        places = [[(heading, i) for i in range(len(own))] for heading, own in self._groups.items()]
        self._order = [place for turn in zip_longest(*places) for place in turn if place]

    def __len__(self) -> int:
        return len(self._order)

    def lines(self, count: int) -> list[Line]:
        kept, lines = set(self._order[:count]), [BLANK, Line(self._title, "bold")]
        for heading, sentences in self._groups.items():
            own = [Line(f"  {text}") for i, text in enumerate(sentences) if (heading, i) in kept]
            lines += [Line(heading, "cyan")] * bool(heading and own) + own
        lines += [Line(f"The report has {len(self) - count} more.")] * (count < len(self))
        return lines if count else []


def _beside_the_paper(comparison: Comparison | None) -> list[Line]:
    if comparison is None:
        return []
    lines = [Line(f"Beside the paper: {_KINDS[comparison.kind]}.")]
    return lines + [Line(f"  {text}") for text in comparison.findings[:1]]


def notes(fit: Fit, comparison: Comparison | None = None) -> list[Line]:
    excluded = [
        Line(f"Excluded {count:,} {'woman' if count == 1 else 'women'}: {reason}.")
        for reason, count in fit.run["dropped"].items()
    ]
    texts = [*fit.notices, *(comparison.notes if comparison else ())]
    return excluded + [Line(f"Note: {text}", "yellow") for text in texts]


def _first_notes(lines: list[Line], count: int) -> list[Line]:
    left = len(lines) - count
    rest = Line(f"Read {left} more {'note' if left == 1 else 'notes'} in the report.", "bold yellow")
    return [BLANK] * bool(lines) + lines[:count] + [rest] * bool(left)


def what_next(fit: Fit, folder: Path) -> list[Line]:
    lines = [
        f"Wrote the fit to {folder} in {fit.run['seconds']['total']:.0f} s. Open {folder / 'report.html'}.",
        "Every estimate is in summary.csv, and --full prints the tables.",
    ]
    if fit.sound and not fit.unfollowed and not (folder / "checks.csv").exists():
        data = "" if is_simulated(fit) else " --data FILE"
        other = "counterfactual" if "scenarios" in fit.spec.PREDICTS else "predict"
        lines.append(f"Next: bayes-fertility check {shlex.quote(str(folder))}{data}, or {other}.")
    return list(map(Line, lines))
