"""What release 0.1.0 made public must go on working. A later release may add names, and never drop one.

This file imports only what is public, and never looks at the wording of a message. `release/names.json`
lists the names that 0.1.0 had, and `release/FAMILY.toml` use its spec keys. Only add to those files.
"""

import inspect
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_fertility as bf
from bayes_fertility.cli import main
from bayes_fertility.plots import rain as rain_plots
from bayes_fertility.readers.options import ReadOptions

HERE = Path(__file__).parent / "release"
RELEASED = json.loads((HERE / "names.json").read_text(encoding="utf-8"))
SPECS = {family: HERE / f"{family}.toml" for family in ("sequence", "duration", "cox", "monthly")}
ML = {"method": "ml", "progress": False}
READING = {"dates": "dmy", "latest_year": 2020, "decimal": ".", "encoding": "utf-8"}
READING_FLAGS = [part for name, value in READING.items() for part in (f"--{name.replace('_', '-')}", value)]


def has_names(what, names):
    assert not set(RELEASED["names"][what]) - set(names), what


def has_attributes(what, value):
    assert not [name for name in RELEASED["attributes"][what] if not hasattr(value, name)], what


def has_signature(what, function):
    """Positional arguments keep their places, and any new argument is optional."""
    now = inspect.signature(function).parameters
    released = RELEASED["signatures"][what]
    for place, (name, kind, default) in enumerate(map(parse_argument, released)):
        assert now[name].kind.name == kind, (what, name)
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[place] == name, (what, name)
        if default == "any":
            assert now[name].default is not inspect.Parameter.empty, (what, name)
        elif default:
            assert repr(now[name].default) == default, (what, name)
    for name in now.keys() - {parse_argument(text)[0] for text in released}:
        assert now[name].default is not inspect.Parameter.empty or "VAR_" in now[name].kind.name, (what, name)


def parse_argument(text):
    """An argument is written "KIND name=default", in which the default "any" is free to change."""
    kind, _, rest = text.partition(" ")
    name, _, default = rest.partition("=")
    return name, kind, default


def has_files(what, folder):
    has_names(f"{what}: files", [path.name for path in folder.iterdir()])
    for name in RELEASED["names"][f"{what}: files"]:
        if name.endswith(".csv"):
            has_names(f"{what}: {name}", pd.read_csv(folder / name, encoding="utf-8-sig", nrows=0))
        elif name.endswith(".json"):
            has_names(f"{what}: {name}", keys_of(json.loads((folder / name).read_text(encoding="utf-8"))))


def keys_of(mapping):
    """Its keys, and those of the mappings in it whose own keys are neither sentences nor the user's."""
    nested = ("seconds", "counts", "versions", "indicators", "model")
    inner = [f"{key}.{name}" for key in nested if isinstance(mapping.get(key), dict) for name in mapping[key]]
    return [*mapping, *inner]


def has_tree(what, tree):
    groups = tree.children.items()
    has_names(what, [f"{group}/{name}" for group, node in groups for name in node.variables])


def run(*arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code or 0


@pytest.fixture(scope="module")
def twins():
    return {family: bf.simulate(spec=path, mothers=None, seed=0) for family, path in SPECS.items()}


@pytest.fixture(scope="module")
def fits(twins):
    return {family: bf.fit(path, twins[family], **ML) for family, path in SPECS.items()}


@pytest.fixture
def spells(tmp_path):
    """A spec, and a table of spells whose column `id` has to be named."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.arange(120) // 2, "closed": 1, "rural": rng.integers(0, 2, 120)})
    table["months"] = np.exp(3.4 - 0.3 * table["rural"] + rng.normal(0, 0.3, 120))
    table = table.assign(cluster=table["id"] % 6, weight=1.0 + table["id"] % 2)
    table.to_csv(tmp_path / "spells.csv", index=False)
    text = 'family = "duration"\nequations.interval = "rural"\nvariants.flat.equations.interval = "1"\n'
    (tmp_path / "spec.toml").write_text(text + 'variants.full.description = "All terms"\n')
    return tmp_path / "spec.toml", tmp_path / "spells.csv"


def test_the_public_names_keep_their_signatures():
    has_names("__all__", bf.__all__)
    for name in set(RELEASED["names"]["__all__"]) - {"InputError", "Spec", "Fit", "Prior"}:
        has_signature(name, getattr(bf, name))
    for function in (ReadOptions, main, rain_plots.plot_paths, rain_plots.plot_seasons):
        has_signature(function.__name__, function)
    assert re.match(r"\d+\.\d+", bf.__version__)
    assert issubclass(bf.InputError, ValueError)


@pytest.mark.parametrize("family", SPECS)
def test_every_spec_key_loads_and_an_unknown_one_does_not(family):
    spec = bf.load_spec(model=SPECS[family], variant="every-key")
    assert isinstance(spec, bf.Spec) and (spec.family, spec.variant) == (family, "every-key")
    has_attributes(f"Spec of {family}", spec)
    assert [spec.with_variant(variant=name).variant for name in spec.variant_names] == spec.variant_names
    assert spec.changed(equations={}, title="Other").title == "Other"
    with pytest.raises(bf.InputError):
        spec.changed(no_such_key=1)


@pytest.mark.parametrize("model", [name[9:] for name in RELEASED["names"] if name.startswith("variants ")])
def test_the_shipped_models_keep_their_variants(model):
    has_names(f"variants {model}", bf.load_spec(model).variant_names)


def test_every_distribution_makes_a_prior():
    for dist, arguments in RELEASED["priors"].items():
        prior = bf.Prior(dist, **arguments)
        assert (prior.dist, prior.kwargs) == (dist, arguments)
    assert bf.Prior(dist="HalfNormal").support == (0, np.inf)


def test_reading_takes_every_option(spells, tmp_path):
    table, columns = pd.read_csv(spells[1]), {"mother": "id"}
    table.to_excel(tmp_path / "book.xlsx", sheet_name="women", index=False)
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        for name in ("a.csv", "b.csv"):
            archive.write(spells[1], name)
    found = [
        bf.read(table, columns=columns, survey=None),
        bf.read(data=spells[1], rain=None, options=ReadOptions(columns=columns, **READING)),
        bf.read(str(spells[1]), columns=columns, **READING),
        bf.read(tmp_path / "book.xlsx", columns=columns, sheet="women"),
        bf.read(tmp_path / "both.zip", columns=columns, member="b.csv"),
    ]
    assert [len(data.table) for data in found] == [120] * 5
    has_attributes("ReadOptions", ReadOptions())
    with pytest.raises(bf.InputError):
        bf.read(tmp_path / "absent.csv")


@pytest.mark.parametrize("family", SPECS)
def test_data_keeps_its_attributes_columns_and_description(family, twins):
    data = twins[family]
    has_attributes("data", data)
    for name in ("mothers", "with_table", "with_rain", "with_columns", "set_aside", "to_table", "write_csv"):
        has_signature(f"data.{name}", getattr(data, name))
    has_names(f"{family}: data", data.table)
    has_names(f"{family}: describe", keys_of(bf.describe(data=data)))
    if family == "monthly":
        has_attributes("Rain", data.rain)
        assert bf.read(data.to_table(), rain=data.rain.table).rain.table.shape == data.rain.table.shape


@pytest.mark.parametrize("family", SPECS)
def test_a_fit_keeps_its_attributes_names_and_files(family, fits, tmp_path):
    fit = fits[family]
    assert isinstance(fit, bf.Fit) and fit.converged and fit.method == "ml"
    has_attributes("Fit", fit)
    has_signature("Fit.save", fit.save)
    has_names(f"{family}: terms", map(".".join, fit.point.index))
    has_names(f"{family}: tables", fit.tables)
    has_tree(f"{family}: idata", fit.idata)
    assert list(fit.draws.columns) == list(fit.point.index)
    fit.save(tmp_path)
    with pytest.raises(bf.InputError):
        fit.save(tmp_path)
    fit.save(path=tmp_path, overwrite=True)
    has_files(f"{family}: save", tmp_path)
    for path in (tmp_path, tmp_path / "fit.nc"):
        assert bf.load_fit(path=path).point.to_dict() == pytest.approx(fit.point.to_dict())


def test_nuts_takes_every_argument_and_keeps_its_names(spells, tmp_path):
    spec = bf.load_spec(spells[0]).changed(effects={"mother": True, "cluster": True})
    data = bf.read(spells[1], columns={"mother": "id"})
    priors = {"interval.rural": bf.Prior("Normal", mu=2, sigma=0.001)}
    options = {"method": "nuts", "formulation": "fast", "draws": 20, "chains": 2, "seed": 1}
    places = {"output": tmp_path / "fit", "overwrite": True, "progress": False}
    fit = bf.fit(spec=spec, data=data, priors=priors, weighted=False, model=None, **options, **places)
    assert fit.idata["posterior"]["interval"].shape[:2] == (2, 20)
    assert fit.point["interval", "rural"] == pytest.approx(2, abs=0.01)
    assert not fit.converged and fit.verdict
    has_names("nuts: terms", map(".".join, fit.point.index))
    has_tree("nuts: idata", fit.idata)
    has_files("nuts", tmp_path / "fit")


def test_a_model_can_be_built_extended_and_fitted(spells):
    import pymc as pm

    def extend(mothers):
        return {"interval": pm.Normal("odd", 0, 0.2) * (np.arange(len(mothers)) % 2)}

    data = bf.read(spells[1], columns={"mother": "id"})
    priors = {"interval": {"rural": bf.Prior("Normal", sigma=0.5)}}
    plain = bf.build_model(spec=spells[0], data=data, priors=priors, formulation="plain", weighted=False)
    assert isinstance(plain, pm.Model)
    assert "interval" in plain.named_vars
    model = bf.build_model(spells[0], data, extend=extend)
    fit = bf.fit(spells[0], data, model=model, draws=20, chains=2, progress=False)
    assert "odd" in fit.idata["posterior"]


def test_comparisons_keep_their_attributes_and_files(fits, twins, tmp_path):
    comparison = bf.compare(fits=fits["monthly"])
    has_attributes("Comparison", comparison)
    comparison.save(folder=tmp_path)
    has_files("Comparison.save", tmp_path)
    flat = bf.fit(fits["duration"].spec.changed(equations={"interval": "1"}), twins["duration"], **ML)
    for several in ([fits["duration"], flat], {"full": fits["duration"], "flat": flat}):
        ranking = bf.compare(several)
        has_attributes("Ranking", ranking)
        has_names("Ranking.table", ranking.table)
    scores = bf.leave_one_out(fits=several, data=twins["duration"])
    has_names("leave_one_out", scores)
    assert len(scores) == len(ranking.table) == 2


def test_scenarios_checks_and_the_report_keep_their_attributes_and_files(fits, twins, tmp_path):
    fit, data, scenarios = fits["sequence"], twins["sequence"], {"spaced": {"min_interval": 24}}
    result = bf.counterfactual(fit=fit, data=data, scenarios=scenarios, draws=10, seed=1)
    at = bf.counterfactual_at(
        fit.spec, parameters=fit.point, data=data, scenarios=scenarios, draws=10, seed=1
    )
    for found in (result, at):
        has_attributes("Counterfactuals", found)
        has_names("outcomes", found.table["outcome"])
        assert set(found.table["scenario"]) == {"benchmark", "spaced"}
    steps = []
    checks = bf.check(fit=fit, data=data, by="rural", draws=20, seed=1, progress=lambda *s: steps.append(s))
    assert {len(step) for step in steps} == {3} and checks.verdict in ("pass", "warn", "fail")
    has_attributes("Checks", checks)
    has_attributes("Finding", checks.findings[0])
    assert all(path.is_file() for path in [*result.save(folder=tmp_path), *checks.save(folder=tmp_path)])
    assert bf.report(fit, tmp_path, result, checks, latex=True) == tmp_path / "report.html"
    has_files("sequence: results", tmp_path)


@pytest.mark.parametrize("family", ["duration", "cox", "monthly"])
def test_the_checks_of_the_other_families_keep_their_files(family, fits, twins, tmp_path):
    bf.check({"only": fits[family]}, twins[family], draws=20)["only"].save(tmp_path)
    has_files(f"{family}: checks", tmp_path)


def test_rain_scenarios_can_be_saved_and_plotted(fits, tmp_path):
    result = bf.counterfactual(fits["monthly"], draws=10)
    result.save(tmp_path)
    has_files("monthly: scenarios", tmp_path)
    assert rain_plots.plot_paths(results={"rural": result}).axes
    assert rain_plots.plot_seasons(seasons={"rural": result.tables["seasons"]}).axes


@pytest.mark.parametrize("family", ["duration", "cox"])
def test_predictions_take_every_argument(family, fits, twins, tmp_path):
    fit, data = fits[family], twins[family]
    found = bf.predict(fit=fit, woman={"rural": [0, 1]}, waited=6, within=12, horizon=60, effects="zero")
    has_attributes("Prediction", found)
    has_names(f"{family}: quantities", found.table["quantity"])
    found.save(folder=tmp_path)
    has_files("Prediction.save", tmp_path)
    assert bf.predict(fit, by="rural", where="female == 1", data=data).table["who"].nunique() == 2
    assert bf.predict(fit, mother=data.table["mother"].iloc[0], data=data).table["who"].nunique() == 1


@pytest.mark.parametrize("command", [name[6:] for name in RELEASED["names"] if name.startswith("flags ")])
def test_every_command_accepts_its_flags(command):
    """Flags are parsed before `--help` acts, so an unknown one ends in status 2."""
    assert run(command, *" ".join(RELEASED["names"][f"flags {command}"]).split(), "--help") == 0
    assert run(command, "--no-such-flag", "--help") == 2


def test_the_commands_on_spells_write_their_files(spells, tmp_path, capsys):
    spec, file = spells
    out, reading = tmp_path / "out", ["--column", "mother=id", *READING_FLAGS]
    assert run("describe", file, "--json", "--model", spec, "--variant", "flat", *reading) == 0
    has_names("describe --json", keys_of(json.loads(capsys.readouterr().out)))
    assert run("list") == run("list", "gyimah") == 0
    assert run("fit", spec, file, "-o", out, "--all-variants", "--method", "ml", *reading) == 0
    has_files("fit --all-variants", out)
    full, flat, data = out / "full", out / "flat", ["--data", file, *reading]
    assert run("compare", full, flat, "--output", tmp_path / "ranking") == 0
    has_files("compare DIR DIR", tmp_path / "ranking")
    assert run("check", full, flat, "--by", "rural", "--draws", 20, "--seed", 1, *data) == 0
    assert run("predict", full, "--by", "rural", "--where", "months > 0", "--effects", "zero", *data) == 0
    assert run("predict", full, "--mother", 1, "-o", tmp_path / "her", *data) == 0
    assert run("predict", full, "--set", "rural=1", "--waited", 6, "--within", 12, "--horizon", 60) == 0
    assert run("report", full, "--latex") == 0
    has_files("commands on spells", full)
    again = ["fit", spec, file, "--output", flat, "--variant", "flat", *reading]
    assert run(*again) == 2
    options = ["--formulation", "fast", "--draws", 20, "--chains", 2, "--seed", 1, "--weighted"]
    assert run(*again, "--overwrite", *options) == 3


def test_the_commands_with_rain_write_their_files(tmp_path):
    spec, file, out = SPECS["monthly"], tmp_path / "twin" / "twin.csv", tmp_path / "out"
    assert run("simulate", spec, "-o", file, "--mothers", 150, "--seed", 0) == 0
    has_files("simulate", file.parent)
    rain = ["--rain", file.with_name("twin.rain.csv")]
    assert run("describe", file, *rain) == 0
    assert run("fit", spec, file, "-o", out, "--method", "ml", *rain) == 0
    assert run("counterfactual", out, "--data", file, "--draws", 10, "--seed", 1, *rain) == 0
    assert run("compare", out) == 0
    has_files("commands with rain", out)


def test_scenarios_at_the_printed_estimates_write_their_files(tmp_path):
    (tmp_path / "own.toml").write_text("[scenarios.spaced]\nmin_interval = 24\n")
    options = ["--variant", "logit", "--scenarios", tmp_path / "own.toml", "--draws", 10]
    assert run("counterfactual", SPECS["sequence"], "--published", *options, "-o", tmp_path / "out") == 0
    has_files("counterfactual --published", tmp_path / "out")


def test_a_batch_keeps_its_attributes_and_files(spells, tmp_path):
    pytest.importorskip("distributed")
    (spec, first), second, out = spells, tmp_path / "other.csv", tmp_path / "out"
    pd.read_csv(first).head(100).to_csv(second, index=False)
    options = {"scheduler": None, "cores": 1, "draws": None, "chains": 2, "seed": 0, "weighted": True}
    options |= {"rain": None, "reading": ReadOptions(columns={"mother": "id"}), "overwrite": False}
    result = bf.batch(spec=spec, data=[first, second], output=out, terms=["interval.rural"], **options, **ML)
    assert result.converged and list(result.status["status"]) == ["converged"] * 2
    has_attributes("Batch", result)
    has_signature("Batch.save", result.save)
    has_files("batch", out)
    flags = ["--cores", 1, "--method", "ml", "--weighted", "--term", "interval.rural"]
    assert run("batch", spec, first, second, "-o", out, *flags, "--column", "mother=id") == 0
    assert pd.read_csv(out / "status.csv")["reused"].all()
