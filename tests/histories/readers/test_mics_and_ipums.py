"""We hold no real file of either kind. These tests rewrite DHS's model survey in their conventions."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from bayes_fertility.histories.readers import read
from tests.histories.readers.samples import refusal

CORE = [
    "mother_born",
    "observed_until",
    "born",
    "female",
    "death_age",
    "multiple",
    "cluster",
    "weight",
    "wealth",
]


def load(shared_data, name):
    raw = pd.read_stata(shared_data / "dhs-model" / name, convert_categoricals=False)
    raw = raw[raw["v001"] <= 25].reset_index(drop=True)
    return raw.astype(dict.fromkeys(raw.select_dtypes("number"), float))


@pytest.fixture(scope="module")
def br(shared_data):
    return load(shared_data, "ZZBR62FL.DTA")


@pytest.fixture(scope="module")
def ir(shared_data):
    return load(shared_data, "ZZIR62FL.DTA")


def assert_same(data, dhs, names=CORE):
    left, right = (d.table[names].astype(float).sort_values(names, ignore_index=True) for d in (data, dhs))
    pd.testing.assert_frame_equal(left, right)
    assert data.table["mother"].nunique() == dhs.table["mother"].nunique()


def mics_files(br, ir, round_):
    def woman(raw):
        line = {3: "ln", 5: "WM4", 6: "WM3"}[round_]
        return pd.DataFrame({"HH1": raw["v001"], "HH2": raw["v002"], line: raw["v003"]})

    bh = woman(br).assign(BH2=1.0 + (br["b0"] > 0), BH3=br["b4"], BH5=2 - br["b5"])
    wm = woman(ir).assign(wmweight=ir["v005"] / 1e6, WDOB=ir["v011"], CEB=ir["v201"], MA4=ir["v505"])
    sterilised = {"A": np.where(ir["v312"] == 6, "A", ""), "B": np.where(ir["v312"] == 7, "B", "?")}
    if round_ == 3:
        bh = bh.assign(ccdob=br["b3"], BH9A=np.where(br["b7"] < 24, 2, 3), BH9B=br["b7"])
        bh.loc[br["b7"] >= 24, "BH9B"] //= 12
        bh.loc[br["b7"] == 0, ["BH9A", "BH9B"]] = 1, 29
        wm = wm.assign(cmcdoiw=ir["v008"], WM7=1, wlthind5=ir["v190"])
    else:
        bh = bh.assign(BH4C=br["b3"], BH4F=br["b10"], BH9C=br["b7"])
        wm = wm.assign(WDOI=ir["v008"], windex5=ir["v190"], **{"WM17" if round_ == 6 else "WM7": 1})
    wm = wm.assign(**{f"CP{4 if round_ == 6 else 3}{letter}": used for letter, used in sterilised.items()})
    absent = wm[:1].assign(HH2=999, **{"WM17" if round_ == 6 else "WM7": 2})
    return {"bh": bh, "wm": pd.concat([wm, absent])}


def write_mics(folder, files):
    with zipfile.ZipFile(path := folder / "mics.zip", "w") as archive:
        for name, frame in (files | {"hh": files["wm"][["HH1", "HH2"]]}).items():
            pyreadstat.write_sav(frame, str(folder / f"{name}.sav"))
            archive.write(folder / f"{name}.sav", f"Country MICS/{name.upper()}.sav")
    return path


@pytest.mark.parametrize("round_", [3, 5, 6])
def test_mics_gives_the_histories_of_the_womens_file(br, ir, tmp_path, round_):
    data, dhs = read(write_mics(tmp_path, mics_files(br, ir, round_))), read(ir)
    if round_ == 3:  # ages from two years on are told in whole years
        dhs.table.loc[dhs.table["death_age"] >= 24, "death_age"] -= dhs.table["death_age"] % 12
    assert (data.kind, data.dropped) == ("mics", {})
    assert_same(data, dhs, [*CORE, "sterilised"])
    assert read(tmp_path / "wm.sav").digest == read(tmp_path).digest == data.digest
    more = data.with_columns(["ma4", "bh3"]).table
    assert more["bh3"].equals(more["female"] + 1)
    assert more.groupby("mother")["ma4"].first().sum() == ir["v505"].sum()


def test_mics_names_can_be_overridden_and_nepal_is_shifted(br, ir, tmp_path):
    files = mics_files(br, ir, 6)
    files["bh"] = files["bh"].assign(DOB=files["bh"].pop("BH4C") + 681)
    files["wm"] = files["wm"].assign(DOI=files["wm"].pop("WDOI") + 681, WDOB=files["wm"]["WDOB"] + 681)
    path = write_mics(tmp_path, files)
    assert "--column born=NAME" in refusal(path)
    assert_same(read(path, columns={"born": "DOB", "WDOI": "DOI"}), read(ir))


def test_mics_without_birth_histories_says_so(br, ir, tmp_path):
    path = write_mics(tmp_path, {"wm": mics_files(br, ir, 6)["wm"]})
    assert "MICS file without birth histories" in refusal(path)


def extract(br, sample=99901):
    names = {"b3": "KIDDOBCMC", "v008": "INTDATECMC", "v011": "DOBCMC", "b5": "KIDALIVE", "b4": "KIDSEX"}
    names |= {"bord": "KIDBORD", "v021": "PSU", "v190": "WEALTHQ", "caseid": "CASEID"}
    ipums = br[list(names)].rename(columns=names)
    return ipums.assign(SAMPLE=sample, KIDAGEDIEDIMP=br["b7"].fillna(999), PERWEIGHT=br["v005"] / 1e6)


def test_an_ipums_extract_gives_the_histories_of_the_births_file(br, tmp_path):
    extract(br).assign(IDHSPID="99901" + br["caseid"]).to_csv(tmp_path / "idhs.csv.gz", index=False)
    data = read(tmp_path / "idhs.csv.gz")
    assert data.kind == "ipums"
    assert_same(data, read(br))


def test_surveys_of_an_extract_are_pooled_or_picked(br):
    both, dhs = pd.concat([extract(br), extract(br, 99902)]), read(br)
    pooled = read(both).table
    assert (pooled["mother"].nunique(), pooled["cluster"].nunique()) == (2 * br["caseid"].nunique(), 50)
    assert_same(read(both, survey="99902"), dhs)
    assert 'holds no survey "1"' in refusal(both, survey="1")


def test_local_dates_of_an_extract_are_converted_and_never_mixed(br):
    ipums = extract(br)
    nepal = ipums.assign(INTDATECMC_NP=ipums.pop("INTDATECMC") + 681, DOBCMC_NP=ipums.pop("DOBCMC") + 681)
    nepal = nepal.drop(columns=["INTDATECMC", "DOBCMC"], errors="ignore")
    assert_same(read(nepal), read(br))
    assert "a birth after observation ends" in refusal(nepal.assign(KIDDOBCMC=nepal["KIDDOBCMC"] + 681))


def test_a_fixed_width_extract_is_read_by_its_codebook(br, tmp_path):
    ipums = extract(br).assign(PERWEIGHT=br["v005"])
    text = [
        column.map(lambda v: f"{v:>15}" if isinstance(v, str) else f"{v:015.0f}")
        for _, column in ipums.items()
    ]
    (tmp_path / "idhs.dat.gz").write_bytes(
        gzip.compress("".join(map("".join, zip(*text, ["\n"] * len(br), strict=True))).encode())
    )
    variables = "".join(
        f'<var ID="{name}" dcml="{6 * (name == "PERWEIGHT")}"><location StartPos="{15 * k + 1}" '
        f'EndPos="{15 * k + 15}"/><varFormat type="{"character" if name == "CASEID" else "numeric"}"/></var>'
        for k, name in enumerate(ipums)
    )
    (tmp_path / "idhs.xml").write_text(f'<codeBook xmlns="ddi:codebook:2_5">{variables}</codeBook>')
    assert_same(read(tmp_path / "idhs.dat.gz"), read(br))


def test_extracts_that_cannot_give_histories_say_what_to_get(shared_data, br):
    assert "no mother id" in refusal(shared_data / "dhs-model" / "ipums_model_extract.csv.gz")
    assert "women as its unit" in refusal(extract(br).rename(columns={"KIDDOBCMC": "KIDDOBCMC_01"}))
    assert "under five as its unit" in refusal(extract(br[br["v008"] - br["b3"] < 60]))
