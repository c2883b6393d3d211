"""Whatever in a user's table says that a child died, held against its `death_age`."""

import contextlib
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.histories.labels import words_of
from bayes_fertility.histories.readers.cells import EMPTY, FLAGS, Cells, is_blank
from bayes_fertility.histories.readers.codes import is_no_value
from bayes_fertility.histories.readers.consistency import ALIVE_WITH_AGE, NO_DEATH_AGE, without_filler
from bayes_fertility.histories.readers.dates import DateFault, parse_date
from bayes_fertility.histories.readers.identifiers import as_text
from bayes_fertility.histories.readers.meanings import ANSWER, FATE

REMEDY = "Give completed months, and leave it empty for a living child."
_DOES_NOT_APPLY = re.compile(r"\b(not applicable|n ?a|niu|not in universe|sans objet|no aplica|censored)\b")
_UNKNOWN = ("?", "missing")  # of the words that stand for an empty cell, those that mean "not known"
_OF_DEATH = re.compile(
    r"dead(?!line)|(?<!stu)died|death|deceas|deces|decede|\bdod\b|\bmort|muert|fall?ec|obito"
)
_OF_LIFE = re.compile(r"alive|surviv(ed|al|e\b)|vivant|\bviv[oa]\b|\ben vie\b")
_OF_ANOTHER = re.compile(
    r"mother|father|husband|spouse|partner|parent|matern|patern|\bmere\b|\bpere\b|\bmari\b|marital|"
    r"madre|padre|wom[ae]n|wife|prev|preced|prior|\bsib|older|elder|next|\blast\b|\blag|\brate\b|cluster|"
    r"village|lost child"
)
_FILLERS = re.compile(
    r"child|\bkid|baby|\b(is|has|still|now|currently|at|of|the|interview|survey|enfant)\b| "
)
# Names, less their `_FILLERS`, that leave no doubt: of a state, an event, or a death's details.
_STATES = re.compile(
    r"alive|living|dead|deceased|vivante?|viv[oa]|envie|decede|b5|bh5|(vital|survival|life)status"
)
_EVENTS = re.compile(r"(ever)?died|death|survived|survival|deces|mort")
_DETAILS = re.compile(
    r"(date|age|year|cause)(death|died|deces)\w*|(death|died)(date|on|age|year|cmc|cause)\w*|dod|b6|b7|bh9c"
)


@dataclass(frozen=True)
class Sign:
    """The rows in which a column says dead or alive. Unless ``sure``, it may be about something else."""

    name: str
    dead: np.ndarray
    alive: np.ndarray
    sure: bool
    is_state: bool  # at the end of observation; `died` may mean before some age


def read_deaths(cells: Cells, table: pd.DataFrame, columns: list[str]) -> dict[str, np.ndarray]:
    """`death_age`, and masks of the rows whose other ``columns`` surely contradict it. The rest get notices.

    ``table`` has `mother` and, for births, `born`. Spells are never excluded for this, and get notices only.
    """
    note, of_births = cells.source.note, "born" in table
    child = table["born"].notna().to_numpy() if of_births else np.ones(len(table), dtype=bool)
    age, marks = _ages(cells) if "death_age" in cells else (np.full(len(table), np.nan), None)
    signs = [s for name in columns if (s := _sign(cells, name, ~np.isnan(age), child, table["mother"]))]
    if marks is None:
        note(_without_ages(cells, signs))
        return {"death_age": age}
    living = np.any([child & False, *(sign.alive for sign in signs if sign.sure and sign.is_state)], axis=0)
    age = without_filler(age, living, note) if of_births else age
    ageless = child & np.isnan(age)
    faults = {
        NO_DEATH_AGE: _unknown_ages(cells, marks, ageless & ~living, ageless),
        ALIVE_WITH_AGE: child & False,
    }
    for sign in signs:
        dead, alive = sign.dead & np.isnan(age), sign.alive & ~np.isnan(age)
        if not sign.is_state and alive.any() and age[alive].min() >= np.nanmax(age[sign.dead], initial=0.5):
            alive &= False
        if sign.sure and of_births:
            faults[NO_DEATH_AGE] |= dead & child
            faults[ALIVE_WITH_AGE] |= alive & sign.is_state
            dead, alive = dead & ~child, alive & (not sign.is_state)
        silent = ageless & ~sign.dead & ~sign.alive & (sign.sure and sign.is_state)
        for rows, finding, taken in (
            (dead, 'points to a death, but "death_age" is empty', "alive"),
            (alive & sign.sure, 'says that the child lived, but "death_age" is filled', "dead"),
            (silent, 'doesn\'t say whether the child lived, and "death_age" is empty', "alive"),
        ):
            if rows.any():
                where = cells.where(sign.name, rows)
                note(
                    f'"{cells.source.spelled(sign.name)}" {finding}, in {where}. Such a child counts as '
                    f"{taken}."
                )
        if of_births and sign.sure:
            _note_other_dates(cells, sign, table["born"].to_numpy() + age)
    if not of_births and faults[NO_DEATH_AGE].any():
        where = cells.where("death_age", faults[NO_DEATH_AGE])
        note(f'"death_age" is not known in {where}. It is read as empty, as for a living child.')
    return {"death_age": age, **(faults if of_births else {})}


def _without_ages(cells: Cells, signs: list[Sign]) -> str:
    text = 'there is no column "death_age", so every child counts as alive'
    for sign in sorted(signs, key=lambda sign: not sign.sure):
        if sign.dead.any():
            return (
                f'{text}, though "{cells.source.spelled(sign.name)}" points to {sign.dead.sum():,} deaths. '
                "Add their ages in completed months, or name the column that has them with --column "
                "death_age=NAME."
            )
    return f"{text}."


def _ages(cells: Cells) -> tuple[np.ndarray, pd.Series]:
    """The ages, and how each cell without one is written: "", "?", or the label of its code."""
    age = cells.numbers("death_age", REMEDY)
    column = cells.frame["death_age"].astype(object)
    marks = column.where(column.notna() & np.isnan(age), "").astype(str).str.strip()
    marks.update(cells.source.declared_missing("death_age"))
    for code, label in cells.source.labels("death_age").items():
        if is_no_value(label) or _says_alive(label):
            marks[age == code] = label
            age[age == code] = np.nan
    return age, marks


def says_unknown(label: str) -> bool:
    return is_no_value(label) and not _says_alive(label)


def _says_alive(mark: str) -> bool:
    return FATE.of_label(mark) == "alive" or bool(_DOES_NOT_APPLY.search(words_of(mark)))


def _unknown_ages(cells: Cells, marks: pd.Series, undecided: np.ndarray, ageless: np.ndarray) -> np.ndarray:
    """The rows whose mark means an unknown age. The commonest mark must be the living's, whatever it is."""
    unknown = np.zeros(len(marks), dtype=bool)
    counts = marks[ageless].value_counts()
    for mark in counts.index:
        rows = undecided & (marks == mark).to_numpy()
        usual = mark == counts.index[0] and (counts.get("", 0) < counts[mark])
        if not mark or not rows.any() or (_says_alive(mark) and (usual or not is_blank(mark.lower()))):
            continue
        dead = FATE.of_label(mark) == "dead"
        if dead or (not usual and (mark.lower() in _UNKNOWN or not (is_blank(mark) or mark in EMPTY))):
            unknown |= rows
        elif not (usual and mark in EMPTY):
            cells.source.note(
                f'a "death_age" of "{mark}" is read as a living child, in {cells.lines(rows)}. '
                "If such a child died, give its age, or remove its mother."
            )
    return unknown


def _sign(cells: Cells, name: str, has_age: np.ndarray, child: np.ndarray, mother: pd.Series) -> Sign | None:
    own, question = words_of(name.removesuffix("_given")), words_of(cells.source.described(name).variable)
    bare = _FILLERS.sub("", own)
    named = any(pattern.fullmatch(bare) for pattern in (_STATES, _EVENTS, _DETAILS))
    topic = own if named or _OF_DEATH.search(own) or _OF_LIFE.search(own) else f"{own} {question}"
    if _OF_ANOTHER.search(topic):
        return None
    of_death = bool(_OF_DEATH.search(topic) or _DETAILS.fullmatch(bare))
    of_life = bool(_OF_LIFE.search(topic)) or (named and not of_death)
    if cells.is_numeric(name) and not (of_death or of_life) and cells.frame[name].nunique() > 4:
        return None
    codes, values = cells.distinct(name)
    codes, labels = codes % len(values), cells.source.labels(name)
    texts = [None if is_blank(value) else labels.get(value, as_text(value)) for value in values]
    fate = np.array([_fate(text) for text in texts])  # 1 alive, 0 dead
    in_words = bool((fate == 0).any() and (fate == 1).any())
    learned = _code_of_the_dead(
        codes[child], has_age[child], len(values), 1 if named or "status" in own else 10
    )
    answers = _answers(texts)
    is_detail = answers is None and of_death and not of_life and not in_words and not _STATES.fullmatch(bare)
    if is_detail:
        fate = _filled(texts, codes[child & ~has_age])
    elif (
        answers is not None and of_death != of_life and "status" not in own and not (learned and "2" in texts)
    ):
        fate = np.where(np.isnan(fate), answers if of_life else 1 - answers, fate)
        if not (fate == of_death).any() and texts.count(None) < len(texts):  # only one answer is ever written
            fate[-1] = of_death
    elif learned and not in_words:
        fate = np.where(np.arange(len(values)) == learned[0], 0.0, 1.0)
    dead, alive = (fate == 0)[codes], (fate == 1)[codes] & (not is_detail)
    if not dead.any() and not (named and alive.any()):
        return None
    births = pd.Series(dead[child]).groupby(mother[child].to_numpy()).agg(["mean", "size"])
    if births["mean"].isin([0, 1]).all() and (births["size"][births["mean"] == 1] > 1).sum() >= 3:  # hers
        bereaved = pd.Series(has_age).groupby(mother.to_numpy(), dropna=False).transform("any").to_numpy(bool)
        return Sign(name, dead & ~bereaved, alive & False, sure=False, is_state=False)
    agrees = in_words and ("status" in own or (has_age.any() and dead[has_age].mean() >= 0.5))
    is_state = bool(_STATES.fullmatch(bare)) or (agrees and not (of_death or of_life))
    return Sign(name, dead, alive, named or agrees, is_state)


def _fate(text: str | None) -> float:
    if text is None or (meaning := "dead" if "†" in text else FATE.of_label(text)) is None:
        return np.nan
    return np.nan if _OF_ANOTHER.search(words_of(text)) else FATE.values[meaning]


def _answers(texts: list[Any]) -> np.ndarray | None:
    """1 for yes and 0 for no; None unless the column holds such answers, with at most two other values."""
    flags = FLAGS | {"x": 1.0} | ({} if "0" in texts else {"2": 0.0})
    said = {"yes": 1.0, "no": 0.0, None: np.nan}
    answers = np.array(
        [flags.get(t.lower().removesuffix(".0"), said[ANSWER.of_label(t)]) if t else np.nan for t in texts]
    )
    others = [text for text, answer in zip(texts, answers, strict=True) if text and np.isnan(answer)]
    is_count = "2" in others or "3" in others
    return None if np.isnan(answers).all() or len(others) > 2 or is_count else answers


def _filled(texts: list[Any], of_the_ageless: np.ndarray) -> np.ndarray:
    """A date, age or cause of death marks one wherever it is filled, unless with what the living have."""
    fate = np.array([np.nan if text is None or _says_alive(text) else 0.0 for text in texts])
    counts = np.bincount(of_the_ageless, minlength=len(texts))
    if counts.max() > max(len(of_the_ageless) / 2, 1):
        fate[counts.argmax()] = np.nan
    return fate


def _code_of_the_dead(codes: np.ndarray, has_age: np.ndarray, count: int, fewest: int) -> list[int]:
    """In a column of few values, in any language: the one that the dead have, and mostly only they."""
    deaths, rows = (np.bincount(found, minlength=count) for found in (codes[has_age], codes))
    code = int(deaths.argmax())
    fits = deaths[code] >= max(0.9 * deaths.sum(), rows[code] / 2, fewest) and rows[code] <= len(codes) / 2
    return [code] * bool(fits and count <= 5)


def _note_other_dates(cells: Cells, sign: Sign, died: np.ndarray) -> None:
    """A date of death should be the date of birth and the age at death added, to within a year."""
    if not re.search(r"date|dod|cmc|_on$|_at$|^died$", sign.name):
        return
    codes, values = cells.distinct(sign.name)
    months = np.full((len(values), 2), np.nan)
    for position, value in enumerate(values):
        with contextlib.suppress(DateFault):
            if not is_blank(value) and len(as_text(value)) > 2:
                months[position] = parse_date(value, cells.options.dates, cells.options.latest_year)[:2]
    if (rows := sign.dead & ((died < months[codes, 0] - 12) | (died > months[codes, 1] + 12))).any():
        cells.source.note(
            f'"{cells.source.spelled(sign.name)}" is more than a year from what "born" and "death_age" give, '
            f'in {cells.where(sign.name, rows)}. "death_age" is used: check that it is in months.'
        )
