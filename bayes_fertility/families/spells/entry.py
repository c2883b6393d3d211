"""Noticing delayed entry, which these families don't model."""

import re

from bayes_fertility.common.progress import Caution
from bayes_fertility.histories import Spells
from bayes_fertility.histories.tables import FILE_ROW

# Names that say so; and names that may, if the values lie within the spells.
_PLAINLY = re.compile(
    r"(^|[\W_])(entry|enter|entered|entr[eé]e|entrada|_?t_?0|time_?0|t_?start)($|[\W_\d])|trunc"
)
_PERHAPS = re.compile(r"entr[yeéa]|enter|start|begin|from|enrol|recruit|left|delay|d[eé]but|in[ií]cio")
_NOT_TIMES = {"mother", "months", "closed", "window", "order", "cluster", "stratum", "weight", FILE_ROW}
_FEWEST = 30  # spells, for their values alone to tell


def with_entry_caution(spells: Spells, used: set[str]) -> Spells:
    """Name the columns that hold a time of entry. One of those ``used`` by the spec needs a plain name."""
    table, found = spells.table, []
    for name, column in table.select_dtypes("number").items():
        times, word = column.astype(float), str(name).lower()
        if name in _NOT_TIMES or not (times > 0).any() or (times < 0).any() or times.max() <= 1:
            continue
        within = (times > table["months"]).mean() <= 0.02
        # Never past the spell's end, though often past the ends of shorter spells: that is no accident.
        bounded = (
            len(times) >= _FEWEST
            and (times <= table["months"]).all()
            and times.quantile(0.9) > table["months"].quantile(0.1)
            and not times.equals(table["months"])
        )
        if _PLAINLY.search(word) or (name not in used and (bounded or (within and _PERHAPS.search(word)))):
            found.append(f'"{name}"')
    if not found:
        return spells
    return spells.with_notice(
        Caution(
            f"If {' or '.join(found)} is the time at which a spell came under observation, the estimates are "
            "biased towards long intervals: this family doesn't model delayed entry (left truncation), and "
            "counts every spell as at risk from time 0. The `hazards` family models it, from a table of "
            "episodes with `start`, `stop` and `event`."
        )
    )
