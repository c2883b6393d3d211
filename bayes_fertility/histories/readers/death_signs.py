"""Whatever in a column of a user's table says that a child died: its name, its labels, words or codes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.histories.labels import words_of
from bayes_fertility.histories.readers.cells import FLAGS, Cells, is_blank
from bayes_fertility.histories.readers.identifiers import as_text
from bayes_fertility.histories.readers.meanings import ANSWER, FATE

_DOES_NOT_APPLY = re.compile(r"\b(not applicable|n ?a|niu|not in universe|sans objet|no aplica|censored)\b")
_OF_DEATH = re.compile(
    r"dead(?!line)|(?<!stu)died|death|deceas|deces|decede|\bdod\b|\bmort|muert|fall?ec|obito"
)
_OF_LIFE = re.compile(r"alive|surviv(ed|al|e\b)|vivant|\bviv[oa]\b|\ben vie\b")
_OF_ANOTHER = re.compile(
    r"mother|father|husband|spouse|partner|parent|matern|patern|\bmere\b|\bpere\b|\bmari\b|marital|"
    r"madre|padre|wom[ae]n|wife|prev|preced|prior|\bsib|older|elder|next|\blast\b|\blag|\brate\b|cluster|"
    r"village|lost child"
)
_MAY_TELL = re.compile(r"d[eé][ac]|die|mor|mu[er]|fal|bito|pass|[lv]iv|vie|†", re.IGNORECASE)  # a quick sieve
_FILLERS = re.compile(
    r"child|\bkid|baby|\b(is|has|still|now|currently|at|of|the|interview|survey|enfant)\b| "
)
# Names, less their `_FILLERS`, that leave no doubt: of a state, an event, or a death's details.
_STATES = re.compile(
    r"alive|living|dead|deceased|vivante?|viv[oa]|envie|decede|b5|bh5|(vital|survival|life)status"
)
_EVENTS = re.compile(r"(ever)?died|death|survived|survival|deces|mort")
_DETAILS = re.compile(
    r"(date|age|year|cause)(death|died|deces)\w*|(death|died)(date|on|age|year|month|day|cmc|cause)\w*|dod|b6|b7|bh9c"
)


@dataclass(frozen=True)
class Sign:
    """The rows in which a column says dead or alive. Unless ``sure``, it may be about something else."""

    name: str
    dead: np.ndarray
    alive: np.ndarray
    unread: np.ndarray  # something is written, such as "?" or 9, that says neither
    sure: bool
    is_state: bool  # at the end of observation; `died` may mean before some age


def says_alive(mark: str) -> bool:
    return FATE.of_label(mark) == "alive" or bool(_DOES_NOT_APPLY.search(words_of(mark)))


def sign_in(
    cells: Cells, name: str, has_age: np.ndarray, child: np.ndarray, mother: pd.Series
) -> Sign | None:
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
    fewest = 1 if named else 3 if "status" in own else 10
    learned = _code_of_the_dead(codes[child], has_age[child], len(values), fewest)
    answers = None if _DETAILS.fullmatch(bare) or len(texts) > 12 else _answers(texts)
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
    unread = (np.isnan(fate) & np.array([value is not None for value in values]))[codes] & (not is_detail)
    if not dead.any() and not (named and alive.any()):
        return None
    births = pd.Series(dead[child]).groupby(mother[child].to_numpy()).agg(["mean", "size"])
    if births["mean"].isin([0, 1]).all() and (births["size"][births["mean"] == 1] > 1).sum() >= 3:  # hers
        bereaved = pd.Series(has_age).groupby(mother.to_numpy(), dropna=False).transform("any").to_numpy(bool)
        return Sign(name, dead & ~bereaved, alive & False, unread, sure=False, is_state=False)
    agrees = in_words and ("status" in own or bool(has_age.any() and dead[has_age].mean() >= 0.5))
    is_state = bool(_STATES.fullmatch(bare)) or (agrees and not (of_death or of_life))
    return Sign(name, dead, alive, unread, named or agrees, is_state)


def _fate(text: str | None) -> float:
    if text is not None and not _MAY_TELL.search(text):
        return np.nan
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
    fate = np.array([np.nan if text is None or says_alive(text) else 0.0 for text in texts])
    counts = np.bincount(of_the_ageless, minlength=len(texts))
    if counts.max() > max(len(of_the_ageless) / 2, 1):
        fate[counts.argmax()] = np.nan
    return fate


def _code_of_the_dead(codes: np.ndarray, has_age: np.ndarray, count: int, fewest: int) -> list[int]:
    """In a column of few values, in any language: the one that the dead have, and mostly only they.

    It takes ``fewest`` deaths to tell. That is 1 for a column named for survival, whose dead may lack ages.
    """
    deaths, rows = (np.bincount(found, minlength=count) for found in (codes[has_age], codes))
    code = int(deaths.argmax())
    mostly_dead = fewest == 1 or deaths[code] >= rows[code] / 2
    fits = mostly_dead and deaths[code] >= max(0.9 * deaths.sum(), fewest) and rows[code] <= len(codes) / 2
    return [code] * bool(fits and count <= 5)
