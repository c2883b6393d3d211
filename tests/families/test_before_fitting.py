"""What every family says of its data before it fits: separation, missing values, levels and entry times."""

import numpy as np
import pandas as pd
import pytest

import bayes_fertility as bf
from bayes_fertility.common.progress import Caution
from bayes_fertility.inference import Settings, estimate, prepare
from bayes_fertility.spec.load import FAMILIES
from tests.families.small import small_births, small_spec

BIRTHS = small_births()
GUARD = "where(missing(school), 0, school)"


def cautions(spec, table, method="nuts"):
    return [text for text in prepare(spec, bf.read(table), method).data.notices if isinstance(text, Caution)]


@pytest.mark.parametrize("family", ["sequence", "monthly", "hazards"])
@pytest.mark.parametrize("level", ["1", "a"])  # the reference, and another
def test_a_level_without_deaths_is_refused_by_ml_and_named_by_nuts(family, level):
    spec = small_spec(family, "group + school")
    table = BIRTHS.assign(death_age=BIRTHS["death_age"].mask(BIRTHS["group"] == level))
    assert not cautions(spec, BIRTHS, "ml")
    with pytest.raises(bf.InputError, match=f'group = "{level}".*separation.*NUTS'):
        cautions(spec, table, "ml")
    (caution,) = cautions(spec, table)
    assert f'group = "{level}"' in caution and "prior" in caution


def test_a_threshold_that_divides_the_deaths_is_separation():
    weight = np.where(BIRTHS["death_age"].notna(), 1, 3) + np.linspace(0, 1, len(BIRTHS))
    with pytest.raises(bf.InputError, match='"kilos" alone tells'):
        cautions(small_spec("sequence", "kilos"), BIRTHS.assign(kilos=weight), "ml")


def test_a_group_that_never_has_another_birth_or_always_does():
    table = BIRTHS[(BIRTHS["group"] != "a") | ~BIRTHS["mother"].duplicated()]
    spec = small_spec("sequence", "1", equations={"interval": "group", "continuation": "group"})
    assert [text.partition(",")[0] for text in cautions(spec, table)] == [
        f'{equation}: in the group group = "a"' for equation in ("interval", "continuation")
    ]
    spells = pd.DataFrame({"mother": range(40), "months": range(10, 50), "k": [0, 0, 1, 1] * 10})
    spec = small_spec("duration", "1", equations={"stopping": "k"})
    assert (
        "k = 1, none of the 20 spells is open" in cautions(spec, spells.assign(closed=[0, 1, 1, 1] * 10))[0]
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_missing_keeps_its_rows(family):
    lacking = BIRTHS["mother"] % 5 == 0
    filled = BIRTHS.assign(school=BIRTHS["school"].mask(lacking, 0), unknown=lacking * 1)
    fits = [
        bf.fit(small_spec(family, terms), table, method="ml", draws=10, progress=False)
        for terms, table in [
            (f"{GUARD} + missing(school)", BIRTHS.assign(school=BIRTHS["school"].mask(lacking))),
            ("school + unknown", filled),
        ]
    ]
    assert fits[0].run["mothers"] == 150 and not fits[0].run["dropped"]
    np.testing.assert_allclose(fits[0].point, fits[1].point, atol=1e-5)


def test_a_guard_excludes_only_the_mothers_whom_it_leaves_without_a_value():
    mother = BIRTHS["mother"]
    table = BIRTHS.assign(school=BIRTHS["school"].mask(mother < 20), other=mother.mask(mother % 2 == 0))
    problem = prepare(small_spec("duration", "where(missing(school), other, school)"), bf.read(table))
    assert problem.data.dropped == {"missing other or school": 10}
    spec = small_spec("duration", "1", sample="missing(school) or school > 99")
    assert prepare(spec, bf.read(table)).counts["mothers"] == 20


def test_many_levels_are_named_before_the_fit_starts():
    said = []

    def progress(stage, done, total):
        said.append(stage)
        if stage.startswith("Maximising"):
            raise KeyboardInterrupt

    table = pd.DataFrame({"mother": range(360), "months": np.arange(360) / 9 + 9, "closed": 1})
    table["village"] = [f"v{k % 120}" for k in range(360)]
    with pytest.raises(KeyboardInterrupt):
        estimate(small_spec("duration", "village"), bf.read(table), Settings("ml"), progress)
    assert '"village" has many levels, and takes 119 coefficients' in said[-2]


@pytest.mark.parametrize("family", ["duration", "cox"])
@pytest.mark.parametrize("name", ["entry", "t0", "months_at_entry", "start", "masuk"])
def test_a_time_of_entry_is_not_ignored_in_silence(family, name):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"mother": range(200), "months": rng.lognormal(3.4, 0.4, 200), "closed": 1})
    table = table.assign(x=rng.integers(0, 9, 200), start_year=1990, age=rng.integers(15, 40, 200))
    assert not cautions(small_spec(family, "x"), table)
    (caution,) = cautions(small_spec(family, "x"), table.assign(**{name: table["months"] * rng.random(200)}))
    assert f'"{name}"' in caution and "left truncation" in caution


@pytest.mark.parametrize("family", ["duration", "cox", "sequence"])
def test_a_refusal_of_births_names_no_column_of_spells(family):
    with pytest.raises(bf.InputError, match="identifiers") as refusal:
        prepare(small_spec(family, "school"), bf.read(BIRTHS.drop_duplicates("mother")))
    assert "`" not in str(refusal.value)
