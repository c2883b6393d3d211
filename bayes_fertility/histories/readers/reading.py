"""Open a file, recognise what it holds, and hand it to the reader for that."""

from collections.abc import Collection, Mapping
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from bayes_fertility.common.progress import one_stage
from bayes_fertility.errors import DataError, suggest
from bayes_fertility.histories import Data, Histories, Rain
from bayes_fertility.histories.readers import names
from bayes_fertility.histories.readers.births import read_births, read_spells
from bayes_fertility.histories.readers.episodes import read_episodes
from bayes_fertility.histories.readers.opening import Located, locate, open_source
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.rain import match_regions, read_rain_table
from bayes_fertility.histories.readers.sources import FrameSource, Source
from bayes_fertility.histories.readers.surveys import dhs, ipums, mics

Readable: TypeAlias = str | PathLike[str] | pd.DataFrame
DataSource: TypeAlias = Readable | Data
_HEADERS = frozenset((*names.BIRTHS, *names.SPELLS, *names.EPISODES, *names.SURVEY))
_SURVEY_BIRTHS = ("b3", "b3_01", "b5", "bh4c", "ccdob", "bh5", "kiddobcmc", "kidalive")


@one_stage("Reading the data")
def read(
    data: DataSource,
    rain: Readable | Rain | None = None,
    options: ReadOptions | None = None,
    **settings: Any,
) -> Data:
    """Read birth histories, spells or episodes from a file, a folder or a data frame.

    Parameters
    ----------
    data : path or DataFrame
        A table (CSV, Excel, Parquet, Stata or SPSS), a DHS births or women's file, a MICS survey or an
        IPUMS-DHS extract, zipped or not. They are told apart by their content.
    rain : path or DataFrame, optional
        A table of ``region``, ``year``, ``month`` and ``mm``.
    options : ReadOptions, optional
        What the file leaves open, such as the names of its columns or the order of its dates.
    **settings
        The arguments of `ReadOptions`, given directly, as in ``columns={"mother": "id"}``.

    Returns
    -------
    Histories, Spells or Episodes
        Its ``table`` has the rows. Mothers with impossible histories are excluded, and ``dropped`` counts
        them by reason. Its ``notices`` say what else was decided.

    Raises
    ------
    InputError
        If the file can't be read without guessing. The message gives the line and the remedy.

    Examples
    --------
    >>> import pandas as pd
    >>> births = pd.DataFrame({"id": [1, 1, 2], "born": ["1995-11", "1998-02", "2001-07"]})
    >>> births = births.assign(mother_born="1975-03", observed_until="2010-06")
    >>> len(bf.read(births, columns={"mother": "id"}).table)
    3
    """
    options = _combine(options, settings)
    of_rain = {ours: theirs for ours, theirs in options.columns.items() if ours.lower().startswith("rain.")}
    own = replace(options, columns={k: v for k, v in options.columns.items() if k not in of_rain})
    found = data if isinstance(data, Data) else _read_data(data, own)
    if rain is None:
        return found
    if not isinstance(rain, Rain):
        columns = {ours[len("rain.") :]: theirs for ours, theirs in of_rain.items()}
        rain = read_rain(rain, columns=columns, decimal=options.decimal, encoding=options.encoding)
    regions = found.table["region"].dropna().unique() if "region" in found.table else ()
    rain = match_regions(rain, {**found.survey.get("regions", {}), **{str(r): str(r) for r in regions}})
    return replace(found, rain=rain, notices=(*found.notices, *rain.notices))


def read_rain(rain: Readable, options: ReadOptions | None = None, **settings: Any) -> Rain:
    """Read a table of `region`, `year`, `month` and `mm`, in any of the forms that `read` takes."""
    options = _combine(options, settings)
    source, _ = _open(rain, options, names.RAIN)
    source.map_columns(options.columns)
    return read_rain_table(source, options)


def _combine(options: ReadOptions | None, settings: Mapping[str, Any]) -> ReadOptions:
    known = [field.name for field in fields(ReadOptions)]
    if problems := [
        f'there is no option "{name}"; {suggest(name, known)}' for name in settings if name not in known
    ]:
        raise DataError.listing("reading options", problems)
    return replace(options or ReadOptions(), **settings)


def _open(data: Readable, options: ReadOptions, headers: Collection[str]) -> tuple[Source, Located | None]:
    if isinstance(data, pd.DataFrame):
        return FrameSource(data), None
    if not isinstance(data, str | PathLike):
        raise DataError(
            f"can't read a {type(data).__name__}: give the path of a file, or a pandas data frame."
        )
    known = {*headers, *map(names.normalise, options.columns.values())}
    return open_source(locate(Path(data), options), options, known)


def _read_data(data: Readable, options: ReadOptions) -> Data:
    source, file = _open(data, options, _HEADERS)
    own = _is_own_table(source, options)
    if not own and mics.is_mics(source):
        return _read_mics(source, file, options)
    source.map_columns(options.columns)
    if not own and ipums.is_ipums(source):
        return ipums.read_ipums(source, options)
    if not own and dhs.is_dhs(source):
        return dhs.read_dhs(source, options)
    if options.survey is not None:
        raise DataError(
            f"{source.name}: isn't a survey's own file, so --survey can't be used. Filter its rows."
        )
    births, spells = (
        sum(name in source for name in required[1:]) for required in (names.BIRTHS, names.SPELLS)
    )
    episodes = sum(name in source for name in (*names.EPISODES[1:], "start"))
    if births < 3 and spells < 2 <= episodes:
        return read_episodes(source, options)
    if not births and not spells:
        raise DataError(f"{source.name}: {_unrecognised(source)}")
    return read_spells(source, options) if births < 3 and spells >= births else read_births(source, options)


def _is_own_table(source: Source, options: ReadOptions) -> bool:
    """A user's table may keep columns of the survey that it was made from, and a survey's may be mapped."""
    mapped = {*source.positions, *map(names.normalise, options.columns)}
    if mapped.issuperset(names.SPELLS) or all(name in source for name in names.BIRTHS):
        return True
    if mapped.issuperset(names.EPISODES):
        return True
    return len(mapped.intersection(names.BIRTHS)) >= 3 and not any(name in source for name in _SURVEY_BIRTHS)


def _read_mics(source: Source, file: Located | None, options: ReadOptions) -> Histories:
    def beside(file_name: str) -> Source | None:
        other = file.beside(file_name) if file else None
        return open_source(other, options, _HEADERS)[0] if other else None

    suffix = Path(file.member).suffix if file else ""
    births = source if mics.has_births(source) else beside(f"bh{suffix}")
    if births is None:
        raise DataError(f"{source.name}: {mics.NO_BIRTHS}")
    women = beside(f"wm{suffix}")
    # A mapped column may be in either file, or in both.
    in_women = {k: v for k, v in options.columns.items() if women and names.normalise(v) in women}
    births.map_columns(
        {k: v for k, v in options.columns.items() if k not in in_women or names.normalise(v) in births}
    )
    if women:
        women.map_columns(in_women)
    return mics.read_mics(births, women, options)


def _unrecognised(source: Source) -> str:
    if all(name in source for name in names.RAIN):
        return "this is a table of rain. Give it with --rain, beside the births."
    shown = ", ".join(name[:30] for name in source.header[:12]) + (", ..." if len(source.header) > 12 else "")
    return (
        f"isn't a DHS, MICS or IPUMS-DHS file, a table of births ({', '.join(names.BIRTHS)}) or a table of "
        f"spells ({', '.join(names.SPELLS)}). Nor is it one of episodes ({', '.join(names.EPISODES)}). "
        f"Its columns are {shown}. Map other names with --column, as in "
        "--column mother=NAME."
    )
