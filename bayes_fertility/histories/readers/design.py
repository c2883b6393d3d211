"""The sample's design: clusters lie within strata, and each survey of a pooled file has its own."""

from collections.abc import Callable, Sequence

import pandas as pd

from bayes_fertility.histories.readers.identifiers import joined

Note = Callable[[str], None]
_PLURALS = {"survey": "surveys", "region": "regions", "stratum": "strata"}
_IN_ITS_PLACE = {
    "cluster": "each of its women counts as a cluster",
    "stratum": "it counts as one stratum",
    "weight": "each of its women has a weight of 1",
}


def fill_design(table: pd.DataFrame, note: Note) -> None:
    """A survey that lacks a design variable for any of its women does without it. The others keep theirs."""
    survey = table["survey"] if "survey" in table else pd.Series("", table.index)
    for name in [name for name in _IN_ITS_PLACE if name in table and table[name].isna().any()]:
        unknown = table[name].isna()
        women, lacking = table["mother"][unknown].nunique(), sorted(survey[unknown].unique())
        rows = survey.isin(lacking)
        if rows.all():
            note(f"the {name} of {women:,} women is unknown, so none is used.")
            del table[name]
        else:
            note(
                f"in {', '.join(lacking)} the {name} of {women:,} women is unknown, so {_IN_ITS_PLACE[name]}."
            )
            stand_in = {"cluster": "woman " + table["mother"].astype(str), "stratum": survey, "weight": 1.0}
            table[name] = table[name].mask(rows, stand_in[name])


def separate_surveys(table: pd.DataFrame, note: Note) -> None:
    """A user's pooled table: each survey has its own strata, and its own women unless it is a panel."""
    if shared := int((table.groupby("mother")["survey"].nunique() > 1).sum()):
        note(
            f"{shared:,} mothers come up in several surveys, and count as one woman each. If they are "
            "different women, give each an identifier of her own."
        )
    elif "stratum" in table and (table.groupby("stratum")["survey"].nunique() > 1).any():
        survey = table.groupby("mother")["survey"].transform("first")
        table["stratum"] = joined([survey, table["stratum"]])
        note(f"its surveys share stratum numbers, and are given their own: {table['stratum'].nunique():,}.")


def check_design(table: pd.DataFrame, within: Sequence[str], note: Note) -> None:
    """Tell apart the clusters whose numbers start again ``within`` these columns, and note what is odd."""
    women = table.drop_duplicates("mother")
    if "weight" in table and (zero := int((women["weight"] == 0).sum())):
        note(
            f"{zero:,} of {len(women):,} women have a weight of zero. They count in a fit without weights, "
            "and for nothing in a weighted fit or in the indicators."
        )
    if "cluster" not in table:
        return
    clusters = women.groupby("cluster")
    if clusters.ngroups == 1 and len(women) > 1:
        note("all its women are in one cluster, so it can give neither cluster effects nor a weighted fit.")
        return
    spans = {name: int((clusters[name].nunique() > 1).sum()) for name in _PLURALS if name in table}
    if keys := [name for name in spans if spans[name] and name in within]:
        own = joined([women[name] for name in (*keys, "cluster")])
        table["cluster"] = table["mother"].map(own.set_axis(women["mother"])).astype(object)
        note(
            f"{max(spans[name] for name in keys):,} of {clusters.ngroups:,} cluster numbers come up in "
            f"several {' or '.join(_PLURALS[name] for name in keys)}. A cluster lies in one, so they are "
            f"taken to be different clusters, which makes {own.nunique():,}."
        )
    elif spans.get("region"):
        note(
            f"{spans['region']:,} of {clusters.ngroups:,} clusters lie in several regions. If their numbers "
            "start again in each region, give every cluster its own, or add --column stratum=region."
        )
