"""Every public function takes what `fit` takes: data as a path or a frame, a spec in any form, `progress`."""

import inspect
import tomllib

import numpy as np
import pytest

import bayes_fertility as bf
from tests.families.small import small_births

KEYS = {
    "family": "duration",
    "equations": {"interval": "school + I(group == 'NA b')"},
    "effects": {"mother": False, "cluster": False},
    "variants": {"bare": {"equations": {"interval": "1"}}},
}
TAKE_NO_TIME = {"load_spec", "load_fit", "plot_paths", "plot_seasons"}


@pytest.mark.parametrize("name", sorted(set(bf.__all__) - TAKE_NO_TIME))
def test_every_function_has_progress(name):
    found = getattr(bf, name)
    assert inspect.isclass(found) or "progress" in inspect.signature(found).parameters


def test_progress_shows_only_if_asked_for(capsys):
    bf.describe(small_births(20), progress=False)
    assert capsys.readouterr().err == ""
    bf.describe(small_births(20), progress=True)
    assert "Describing" in capsys.readouterr().err


def test_a_dict_is_a_spec_that_survives_saving(tmp_path):
    priors = {"interval.school": bf.Prior("Normal", mu=np.float64(0.5), sigma=1e-7)}
    spec = bf.load_spec(KEYS | {"priors": priors, "title": 'a "b"\n\\ é'})
    assert spec.priors["interval"]["school"] == priors["interval.school"] and spec.title == 'a "b"\n\\ é'
    assert tomllib.loads(bf.load_spec(KEYS).text) == KEYS
    bf.fit(KEYS, small_births(60), method="ml", progress=False).save(tmp_path)
    assert bf.load_fit(tmp_path).spec.with_variant("bare").equations == {"interval": "1"}
    assert bf.prepare(KEYS, small_births(60), variant="bare").x["interval"].terms == ("Intercept",)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({}, "family: is required"),
        (KEYS | {"title": {1}}, "title: give text"),
        (small_births(2), "model first"),
    ],
)
def test_what_is_no_spec_is_refused(spec, message):
    with pytest.raises(bf.InputError, match=message):
        bf.simulate(spec)


def test_a_path_and_a_frame_give_what_read_data_gives(tmp_path):
    frame, path = small_births(60), tmp_path / "births.csv"
    frame.to_csv(path, index=False)
    data = bf.read(path)
    spells = bf.fit(KEYS, data, method="ml", progress=False)
    keys = {"family": "sequence", "death_before": 12, "effects": KEYS["effects"]}
    keys["equations"] = {"mortality": "previous_died", "first_mortality": "1", "interval": "died"}
    lives = bf.fit(keys, data, method="ml", progress=False)
    for call in [
        lambda given: bf.describe(given)["births"],
        lambda given: bf.predict(spells, by="group", data=given).table.to_csv(),
        lambda given: bf.check(spells, given, draws=20, progress=False).table.to_csv(),
        lambda given: bf.counterfactual(lives, given, {}, draws=10).table.to_csv(),
        lambda given: bf.counterfactual_at(keys, lives.point, given, {}, draws=10).table.to_csv(),
    ]:
        assert call(frame) == call(path) == call(str(path)) == call(data)
