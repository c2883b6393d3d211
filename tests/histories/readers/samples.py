"""Small invented tables, and a way to state what a refusal must say."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from bayes_fertility.errors import DataError
from bayes_fertility.histories.readers import read

BIRTHS = """\
mother,mother_born,observed_until,born,sex,death_age,weight,religion,income
1001,1961-02-17,2005-03-14,1983-04-03,female,0,1.25,Église,1200.5
1001,1961-02-17,2005-03-14,1985-11-21,male,,1.25,Église,1200.5
1002,1970-07-01,2005-03-15,1995-01-30,male,14,0.5,Muslim,980
1003,1984-12-25,2005-03-15,,,,0.75,Muslim,2310.25
"""
SPELLS = """\
mother,months,closed,window,order,group
A,31.5,1,1,1,x
A,12,0,0,2,x
B,24,1,12,1,y
"""
RAIN = """\
region,year,month,mm
Thiès,1980,1,0
Thiès,1980,2,12.5
Dakar,1980,1,3
"""


def saved(folder, text, name="table.csv", encoding="utf-8"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
    return path


def refusal(data, reader=read, **options):
    with pytest.raises(DataError) as caught:
        reader(data, **options)
    return str(caught.value)


def births(*rows, others=8, **columns):
    """Mother 0 has these (born, death_age) rows; the others have one ordinary birth each."""
    table = pd.DataFrame([(0, *row) for row in rows], columns=["mother", "born", "death_age"], dtype=object)
    ordinary = pd.DataFrame({"mother": range(1, others + 1), "born": 1100}, dtype=object)
    return pd.concat([table, ordinary]).assign(**{"mother_born": 800, "observed_until": 1200} | columns)


def dhs_births():
    """Three mothers in DHS's conventions, latest birth first. Two ids differ only in their inner blanks."""
    rows = [
        ("   9  1 12", 2, 1350, 0, 2, 1, None, 1, 6, 1360),
        ("   9  1 12", 2, 1250, 0, 1, 0, 3, 5, 6, 1360),
        ("   9 11  2", 1, 1300, 0, 1, 1, None, 6, 9, 1370),
        ("  10  1  2", 2, 1200, 2, 2, 1, None, 1, 0, None),
        ("  10  1  2", 2, 1200, 1, 2, 0, 0, 1, 0, None),
    ]
    names = ["caseid", "v201", "b3", "b0", "b4", "b5", "b7", "b10", "v312", "v317"]
    common = {"v000": "ZZ6", "v001": [9, 9, 9, 10, 10], "v005": 1_500_000, "v008": 1386, "v011": 950}
    return pd.DataFrame(rows, columns=names).assign(**common)


def families(count=20, **columns):
    """Mothers of three children each. Every second mother's first child died at 2 months."""
    mother = np.repeat(np.arange(count), 3)
    table = pd.DataFrame({"mother": mother, "mother_born": 800, "observed_until": 1300})
    table["born"] = np.tile([1100, 1130, 1170], count) + mother
    table["death_age"] = np.where(np.arange(3 * count) % 6 == 0, 2, np.nan)
    return table.assign(**columns)


def survey_births(count=20, **columns):
    """The same as a DHS births file, with two mothers to a cluster and two clusters to a stratum."""
    own = families(count)
    table = pd.DataFrame({"caseid": own["mother"].map("{:4d}  1".format), "v000": "ZZ6", "v005": 1_000_000})
    table = table.assign(
        v001=own["mother"] // 2 + 1, v022=own["mother"] // 4 + 1, v008=1300, v011=800, v201=3
    )
    table = table.assign(b3=own["born"], b4=1, b5=own["death_age"].isna().astype(int), b7=own["death_age"])
    return table.assign(bord=np.tile([1, 2, 3], count)).assign(**columns)


def extract(count=20, **columns):
    names = {"caseid": "idhspid", "v008": "intdatecmc", "v011": "dobcmc", "b3": "kiddobcmc", "b5": "kidalive"}
    dhs = survey_births(count)
    table = dhs[list(names)].rename(columns=names)
    return table.assign(sample=1, kidagediedimp=dhs["b7"].fillna(999)).assign(**columns)


def labelled(path, table, values=None, variables=None, **settings):
    """A Stata or an SPSS file, by the ending of ``path``."""
    write = pyreadstat.write_dta if path.suffix == ".dta" else pyreadstat.write_sav
    write(table, str(path), column_labels=variables or {}, variable_value_labels=values or {}, **settings)
    return path


def mics(folder, bh=None, wm=None, values=None, variables=None):
    """The same mothers as a MICS survey, with the further columns ``bh`` and ``wm``."""
    own = families()
    children = pd.DataFrame({"HH1": own["mother"] // 2, "HH2": own["mother"], "LN": 1, "BH4C": own["born"]})
    children = children.assign(BH5=1 + own["death_age"].notna(), BH9C=own["death_age"]).assign(**bh or {})
    women = (
        children.iloc[::3, :3].reset_index(drop=True).assign(WDOB=800, WDOI=1300, CEB=3).assign(**wm or {})
    )
    for name, table in (("bh", children), ("wm", women)):
        own_labels = ({k: v for k, v in (found or {}).items() if k in table} for found in (values, variables))
        labelled(folder / f"{name}.sav", table, *own_labels)
    return folder


def changed(table, rows, **cells):
    table = table.copy()
    for name, value in cells.items():
        table[name] = table[name].astype(object if isinstance(value, str) else float)
        table.loc[rows, name] = value
    return table


def notices(data):
    return " ".join(data.notices)
