"""Putting a report's sections in order, and writing them."""

import base64
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from bayes_fertility.analysis.checks import Checks
from bayes_fertility.analysis.comparison import Comparison, compare_with_published
from bayes_fertility.analysis.scenarios import Counterfactuals
from bayes_fertility.analysis.terms import term_tables
from bayes_fertility.common.files import as_json, safe_name, write_csv, write_text
from bayes_fertility.common.ownership import is_ours, require_replaceable
from bayes_fertility.common.progress import one_stage
from bayes_fertility.errors import InputError, SpecError
from bayes_fertility.inference.fits import Fit, load_fit
from bayes_fertility.inference.fits.folder import FIT, RUN
from bayes_fertility.output.effects import effects_table
from bayes_fertility.output.report import of_fit, of_results
from bayes_fertility.output.report.blocks import Block, Items, Table, Text, as_latex, notes
from bayes_fertility.output.report.figures import figures, write_checks, write_counterfactuals
from bayes_fertility.output.report.saved import read_json, read_simulations

REPORT = "report.html"

Sections = dict[str, list[Block]]


@one_stage("Writing the report")
def report(fit: Fit, path: str | Path, *results: Any, latex: bool = False) -> Path:
    """Write a fit's report, as one HTML file.

    Parameters
    ----------
    fit : Fit
        The fit to report on.
    path : str or Path
        An .html file, or a folder in which to write report.html.
    *results
        What `counterfactual` and `check` returned. Without any, a report that goes into the fit's own folder
        shows the results that lie there.
    latex : bool
        Also write each table as a .tex file, beside the report.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> data = bf.simulate("van-soest-saha", mothers=300)
    >>> spec = {"family": "duration", "equations": {"interval": "died + mother_age"}}
    >>> fit = bf.fit(spec, data, method="ml")
    >>> bf.report(fit, "spacing.html").name
    'spacing.html'
    """
    path = Path(path)
    target = path if path.suffix.lower() in (".html", ".htm") else path / REPORT
    is_own = as_json(fit.run).items() <= read_json(target.parent / RUN).items()
    if not is_own and target.name == REPORT and (target.parent / FIT).exists():
        raise InputError(
            f"{target.parent} holds another fit, whose report this would replace. Choose another."
        )
    with tempfile.TemporaryDirectory() as scratch:
        for result in results:
            _save(result, Path(scratch))
        return _write(fit, target.parent if is_own and not results else Path(scratch), target, latex, True)


def write_report(
    folder: str | Path, fit: Fit | None = None, latex: bool = False, overwrite: bool = False
) -> Path:
    """Write report.html from the fit in ``folder``, and from the scenarios and checks that lie beside it."""
    folder = Path(folder)
    fit = fit or load_fit(folder)
    folder = folder.parent if folder.is_file() else folder
    return _write(fit, folder, folder / REPORT, latex, overwrite)


def write_views(folder: Path, fit: Fit) -> None:
    """Everything of a new fit's folder that is there to be looked at: comparison, figures and report."""
    comparison = compare_with_published(fit) if fit.spec.published else None
    if comparison is not None:
        comparison.save(folder)
    for name, table in term_tables(fit).items():
        write_csv(table, folder / f"{name}.csv")
    keys = pd.concat([fit.summary, fit.derived])[["equation", "term"]]
    write_csv(keys.assign(label=fit.labels.terms(keys)), folder / "term_labels.csv")
    if not fit.faults:
        write_csv(effects_table(fit), folder / "effects.csv")
    figures(fit, comparison, folder, keep=True)
    write_report(folder, fit, latex=_has_latex(folder))


def refresh_report(folder: Path) -> Path | None:
    """Bring the report up to date, and its LaTeX if it has any. None without a fit, or if it is a user's."""
    if not (folder / FIT).is_file() or ((folder / REPORT).exists() and not is_ours(folder / REPORT)):
        return None
    return write_report(folder, latex=_has_latex(folder))


def _has_latex(folder: Path) -> bool:
    return any(map(is_ours, folder.glob("report_*.tex")))


def _save(result: Any, folder: Path) -> None:
    if isinstance(result, Counterfactuals):
        write_counterfactuals(result, folder)
    elif isinstance(result, Checks):
        write_checks(result, folder)
    else:
        raise InputError(
            f"A report can't show a {type(result).__name__}. Give one fit's scenarios or checks."
        )


def _write(fit: Fit, folder: Path, target: Path, latex: bool, overwrite: bool) -> Path:
    sections = _sections(fit, folder)
    write_text(render("report/page.html.jinja", sections, spec=fit.spec, run=fit.run), target)
    if latex:
        _write_latex(sections, target, " (simulated data)" * bool(fit.run["twin_of"]), overwrite)
    return target


def render(template: str, sections: Mapping[str, Iterable[Block]], **context: Any) -> str:
    """A page from a template under output/. Empty blocks and sections are left out."""
    loader = jinja2.PackageLoader("bayes_fertility.output", "")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["base64"] = lambda raw: base64.b64encode(raw).decode()
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template(template).render(sections=_filled(sections), **context)


def _filled(sections: Mapping[str, Iterable[Block]]) -> Sections:
    filled = {title: list(filter(_has_content, blocks)) for title, blocks in sections.items()}
    return {title: blocks for title, blocks in filled.items() if blocks}


def _write_latex(sections: Sections, target: Path, remark: str, overwrite: bool) -> None:
    tables: dict[Path, Table] = {}
    for table in (block for blocks in sections.values() for block in blocks if isinstance(block, Table)):
        name = safe_name(table.name).lower()[:80]
        while (path := target.with_name(f"{target.stem}_{name}.tex")) in tables:
            name += "_"
        tables[path] = table
    require_replaceable(tables, overwrite)
    for path, table in tables.items():
        write_text(as_latex(table, remark), path)


def _sections(fit: Fit, folder: Path) -> Sections:
    comparison, instead = None, []
    if fit.spec.published:
        simulations = read_simulations(folder)
        try:
            comparison = compare_with_published(fit, simulations)
        except SpecError as error:  # a user's published tables may have stayed on another computer
            instead = notes([f"The published tables are not at hand. {error}"])
    images, checks = figures(fit, comparison, folder), of_results.read_checks(folder)
    sections: dict[str, Iterable[Block]] = {
        "Verdict": _verdict(fit, comparison, checks, images),
        "Main effects": [] if fit.faults else of_fit.main_effects(fit, images),
        "Data": of_fit.data(fit, images),
        "Model and priors": of_fit.model(fit),
        "Estimates": of_fit.estimates(fit),
        "Diagnostics": of_fit.diagnostics(fit, images),
        "Comparison with the paper": of_results.comparison(comparison, images) if comparison else instead,
        "Scenarios": of_results.scenarios(fit, folder),
        "Checks": of_results.checks(checks, folder),
        "Cite and rerun": of_fit.cite_and_rerun(fit),
    }
    return _filled(sections)


def _verdict(
    fit: Fit, comparison: Comparison | None, checks: pd.DataFrame, images: of_fit.Images
) -> Iterator[Block]:
    yield Text(fit.verdict, "good" if fit.sound else "bad")
    if not fit.sound:
        yield Text("Don't rely on the figures below until the fit has converged.", "bad")
    if "effects" in images:
        yield images["effects"]
    if comparison is not None and comparison.kind != "transfer" and comparison.findings:
        yield Text(f"Beside the paper ({comparison.kind}). {comparison.findings[0]}")
    if len(checks):
        groups = checks.groupby("verdict", sort=False)["check"]
        listed = " ".join(f"{name.capitalize()}: {', '.join(rows)}." for name, rows in groups)
        yield Text(f"Checks. {listed}", "bad" if (checks["verdict"] == "fail").any() else "")
    yield from notes(fit.notices)


def _has_content(block: Block) -> bool:
    if isinstance(block, Table):
        return len(block.frame) > 0
    return bool(block.items if isinstance(block, Items) else getattr(block, "text", True))
