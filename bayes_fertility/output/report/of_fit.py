"""The sections of a report that the fit alone fills."""

import json
import shlex
from collections.abc import Iterator, Mapping

import pandas as pd

from bayes_fertility.analysis.terms import group_effects
from bayes_fertility.common.display import KINDS, key_last
from bayes_fertility.inference.fits import Fit
from bayes_fertility.inference.sampling.convergence import MAX_R_HAT, MIN_ESS
from bayes_fertility.output.report.blocks import Block, Code, Image, Items, Table, Text, notes, pairs
from bayes_fertility.output.report.effects import effects, profiles
from bayes_fertility.spec import load_spec, shipped_names

Images = Mapping[str, Image]

_HEADINGS = {
    "lower": "2.5%",
    "upper": "97.5%",
    "ess_bulk": "bulk ESS",
    "ess_tail": "tail ESS",
    "r_hat": "R-hat",
}
_WORST = 8
_WHOLE_FROM = 5  # a table of rates that are all so large shows no decimals


def _shown(images: Images, *names: str) -> list[Image]:
    return [images[name] for name in names if name in images]


def main_effects(fit: Fit, images: Images) -> Iterator[Block]:
    yield Items(fit.spec.findings(fit.tables))
    for name, (caption, note) in fit.spec.opening_tables().items():
        if name in fit.tables:
            table = fit.tables[name].rename(
                columns=lambda column: _HEADINGS.get(column, column.replace("_", " "))
            )
            is_large = (table.select_dtypes("float").min() >= _WHOLE_FROM).all()
            yield Table(name, caption, table.round() if is_large else table)
            yield Text(note, "note")
            yield from _shown(images, name)
    for found in effects(fit):
        sentences = list(found.sentences.values())
        yield Text(found.heading, "heading")
        yield from map(Text, found.context)
        yield Items(sentences[: found.main])
        yield Items(sentences[found.main :], folded=f"{len(sentences) - found.main} more")
    caption = "Predictions, with other covariates at their medians and 95% intervals"
    yield Table("profiles", caption, profiles(fit))
    yield from _shown(images, "curves", "group_effects", "baseline", "seasons")
    held = "the other covariates" + (" and the mother's random effect" if fit.spec.effects.mother else "")
    yield Text(
        f"Each effect holds {held} fixed, and is causal only so far as the model is right. The main "
        "effects are those of the spec's headline variables or else of the birth history, whatever their "
        "size. Every coefficient, those of curves in age or time included, is under Estimates.",
        "note",
    )


def data(fit: Fit, images: Images) -> Iterator[Block]:
    run = fit.run
    survey = ", ".join(str(run["survey"][key]) for key in ("code", "year") if run["survey"].get(key))
    about = {"source": run["source"], "format": KINDS.get(run["kind"], run["kind"]), "survey": survey}
    about |= {name.replace("_", " "): f"{count:,}" for name, count in run["counts"].items()}
    about["survey weights"] = "used" if run["weighted"] else "not used"
    yield pairs("data", "What was fitted", about)
    yield Table(
        "set_aside", "Women excluded", pd.DataFrame(run["dropped"].items(), columns=["reason", "women"])
    )
    if not run["dropped"]:
        yield Text("No woman was excluded.")
    for name, caption in {"spells": "The intervals", "log_rank": "Log-rank tests"}.items():
        yield Table(name, caption, fit.tables.get(name, pd.DataFrame()), folded=True)
    yield from _shown(images, "kaplan_meier", "risk_by_interval", "interval_density", "birth_months")


def model(fit: Fit) -> Iterator[Block]:
    spec = fit.spec
    yield Text(spec.description)
    yield pairs("settings", "Settings", dict(spec.overview()))
    formulas = [(name, " ".join(text.split())) for name, text in spec.equations.items()]
    yield Table("equations", "Equations", pd.DataFrame(formulas, columns=["equation", "formula"]))
    if fit.method == "ml":
        yield Text("Maximum likelihood uses no priors.")
    yield Table("priors", "Priors", _labelled(fit, fit.tables.get("priors", pd.DataFrame())))
    if fit.changes:
        yield Text(f"The model was changed in Python: {'; '.join(fit.changes)}.", "note")


def estimates(fit: Fit) -> Iterator[Block]:
    headings = _HEADINGS | ({"mean": "estimate", "sd": "se"} if fit.method == "ml" else {})
    summary = fit.labels.beside(_rounded(fit.summary)).rename(columns=headings)
    for equation, rows in summary.groupby("equation", sort=False):
        caption = f"{fit.labels.equation(str(equation))} ({equation})"
        yield Table(f"estimates_{equation}", caption, key_last(rows.drop(columns="equation")), folded=True)
    yield Table(
        "group_effects",
        "Each group's effect",
        _labelled(fit, group_effects(fit)).rename(columns=headings),
        folded=True,
    )
    if "ratios" in fit.tables:
        ratios = _labelled(fit, fit.tables["ratios"])
        yield Table("ratios", "As ratios", ratios.rename(columns=headings), folded=True)


def _labelled(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    if "term" not in table or table.empty:
        return table
    keyed = table if "equation" in table else table.assign(equation=next(iter(fit.spec.equations)))
    return key_last(fit.labels.beside(keyed))


def _rounded(summary: pd.DataFrame) -> pd.DataFrame:
    return summary.round({"ess_bulk": 0, "ess_tail": 0})


def diagnostics(fit: Fit, images: Images) -> Iterator[Block]:
    run, quadrature = fit.run, fit.run.get("quadrature")
    yield Text(fit.verdict, "good" if fit.sound else "bad")
    about: dict[str, object] = {
        "method": "maximum likelihood" if fit.method == "ml" else f"NUTS, {run['formulation']} formulation",
        "parameters": run["parameters"],
        "log-likelihood": None if run["log_likelihood"] is None else f"{run['log_likelihood']:,.2f}",
        "quadrature": quadrature and quadrature["rule"],
        "its error in log-likelihood": quadrature["error"]
        if quadrature and quadrature["rule"] != "exact"
        else None,
        "seconds": f"{run['seconds']['total']:,.1f}",
    }
    if fit.method == "nuts":
        about |= {
            "draws": f"{run['chains']} chains of {run['draws']:,}",
            "divergences": run["divergences"],
            "draws discarded for a finer quadrature": run.get("discarded_draws") or None,
            "steps per draw": f"{run['steps_per_draw']:.1f}",
        }
    yield pairs("run", "The run", about)
    if fit.method == "nuts":
        worst = (
            fit.labels.beside(_rounded(fit.summary))
            .sort_values("ess_bulk")
            .head(_WORST)
            .rename(columns=_HEADINGS)
        )
        caption = f"The slowest parameters. Convergence needs R-hat ≤ {MAX_R_HAT} and bulk ESS ≥ {MIN_ESS}."
        yield Table("slowest", caption, worst[["equation", "label", "bulk ESS", "tail ESS", "R-hat", "term"]])
    yield from _shown(images, "chains")
    tests = _labelled(fit, fit.tables.get("schoenfeld", pd.DataFrame()))
    yield Table("schoenfeld", "Schoenfeld test of proportional hazards", tests, folded=True)


def cite_and_rerun(fit: Fit) -> Iterator[Block]:
    spec, run = fit.spec, fit.run
    versions = run["versions"]
    works = [f"The model: {spec.citation}"] * bool(spec.citation)
    works.append(f"The software: bayes-fertility {versions['bayes-fertility']}.")
    if fit.method == "nuts":
        works.append(f"The model's density: PyMC {versions['pymc']}. NUTS: Hoffman and Gelman (2014).")
    if not run["twin_of"]:
        works.append(f"The data: {run['source']}, as its provider asks.")
    yield Items(works)
    is_shipped = spec.name in shipped_names() and load_spec(spec.name).text == spec.text
    yield Code(_command(fit, spec.name if is_shipped else f"{spec.name}.toml"))
    remarks = ["Add any options that the data was read with."] * (not is_simulated(fit))
    if is_simulated(fit):
        remarks.append(
            "This makes the default sample. For one of another size or seed, run `simulate` first."
        )
    if spec.changes:
        remarks.append(
            "The spec was changed after it was read, by [recipe] or in Python. Changes by [recipe] come "
            "again by themselves; in Python, load_fit(DIR).spec has them all."
        )
    yield from notes([" ".join(remarks)])
    yield Code(spec.text, folded=f"{spec.name}.toml")
    if spec.changes:
        yield Code(json.dumps(spec.changes, indent=2, ensure_ascii=False), folded="Changes to the spec")
    software = ", ".join(f"{name} {version}" for name, version in versions.items())
    yield pairs(
        "provenance",
        "The same data has the same SHA-256 digest",
        {"digest": run["digest"], "versions": software},
    )


def is_simulated(fit: Fit) -> bool:
    """Simulated data that was made in memory, and not read from a file."""
    return bool(fit.run["twin_of"]) and fit.run["source"].endswith(fit.run["twin_of"])


def _command(fit: Fit, model: str) -> str:
    run = fit.run
    words = ["bayes-fertility", "fit", model, *[run["source"]] * (not is_simulated(fit))]
    options = {
        "variant": fit.spec.variant,
        "method": fit.method,
        "draws": run["fixed_draws"],
        "seed": run["seed"],
    }
    if fit.method == "nuts":
        options |= {"formulation": run["formulation"], "chains": run["chains"]}
    if fit.spec.rain_lags and not is_simulated(fit):
        options["rain"] = "RAIN.csv"
    for name, value in options.items():
        words += [f"--{name}", str(value)] * (value is not None)
    return shlex.join([*words, *["--weighted"] * run["weighted"], "-o", "again"])
