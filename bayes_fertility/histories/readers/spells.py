"""A user's table of spells."""

import numpy as np
import pandas as pd

from bayes_fertility.histories import Spells
from bayes_fertility.histories.readers import columns
from bayes_fertility.histories.readers.names import SPELLS
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.sources import Source


def read_spells(source: Source, options: ReadOptions) -> Spells:
    cells = columns.load(source, SPELLS, options)
    table = pd.DataFrame(columns.mother_and_design(cells))
    table["months"], table["closed"] = cells.numbers("months"), cells.flags("closed")
    for name in ("months", "closed"):
        cells.complain(name, cells.blanks(name), "is empty", "Fill it in, or remove the row.")
    cells.complain("months", table["months"] < 0, "is negative", "A spell can't end before it starts.")
    if "window" in cells:
        table["window"] = np.nan_to_num(cells.numbers("window"))
        cells.complain("window", table["window"] < 0, "is negative", "Give the months on either side, or 0.")
    if "order" in cells:
        table["order"] = cells.numbers("order")
        whole = table["order"].isna() | ((table["order"] >= 0) & (table["order"] % 1 == 0))
        cells.complain("order", ~whole, "isn't a whole number of births")
        again = table.duplicated(["mother", "order"]) & table[["mother", "order"]].notna().all(axis=1)
        cells.complain("order", again, "is repeated for the same mother", "Keep one row for each interval.")
    table = table.assign(**columns.covariates(cells, (*SPELLS, "window", "order")))
    cells.finish()
    return Spells.from_table(table, **columns.record(cells, table))
