"""A user's table of episodes."""

import pandas as pd

from bayes_fertility.histories import Episodes
from bayes_fertility.histories.readers import columns
from bayes_fertility.histories.readers.completeness import note_repeated_episodes
from bayes_fertility.histories.readers.names import EPISODES
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.sources import Source


def read_episodes(source: Source, options: ReadOptions) -> Episodes:
    cells = columns.load(source, EPISODES, options)
    table = pd.DataFrame(columns.mother_and_design(cells))
    table["start"] = cells.numbers("start") if "start" in cells else 0.0
    table["stop"], table["event"] = cells.numbers("stop"), cells.flags("event")
    for name in filter(cells.__contains__, ("start", "stop", "event")):
        cells.complain(name, cells.blanks(name), "is empty", "Fill it in, or remove the row.")
    remedy = "An episode needs some time at risk: give an event at its start a small part of a unit."
    cells.complain("stop", table["stop"] <= table["start"], "is not after the episode's start", remedy)
    if "start" not in cells:
        source.note('there is no column "start", so every episode starts at 0.')
    table = table.assign(**columns.covariates(cells, (*EPISODES, "start")))
    cells.finish()
    if "twin_of" not in cells:
        note_repeated_episodes(table, source.unit, source.note)
    columns.check_design_of(cells, table)
    return Episodes.from_table(table, **columns.record(cells, table))
