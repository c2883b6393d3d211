"""What a code means: by the file's own label where that can be read, and else by convention."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_fertility.histories.labels import words_of
from bayes_fertility.histories.readers.codes import is_no_value

Note = Callable[[str], None]
Convention = Mapping[float, str | None]  # each code's meaning; None for a code that stands for "missing"

# Patterns match `words_of` a label, in English, French, Spanish and Portuguese.
YES, NO = r"^(yes|true|oui|si|sim)\b", r"^(no|not|false|non|nao)\b"
DEAD = (
    r"\b(not (alive|living|surviv\w*)|no longer (alive|living)|did ?n.?t survive|dead|died|death|deceased|"
    r"passed away|decedee?|deces|morte?|morto|morta|muert[oa]|murio|morreu|fall?ecid[oa]|obito)\b"
)
NOT_DEAD = r"\b(not dead|did ?n.?t die|no death)\b"
LIVING = r"\b(alive|living|survived|surviving|survivor|vivante?|en vie|viv[oa])\b"


@dataclass(frozen=True)
class Coding:
    """The number that each meaning becomes, and how to tell the meaning from a label's words."""

    values: Mapping[str, float]
    read: Callable[[str], str | None]

    def of_labels(self, labels: Mapping[float, str]) -> dict[float, str]:
        """The meaning of each code whose label can be read."""
        found = {code: self.of_label(label) for code, label in labels.items()}
        return {code: meaning for code, meaning in found.items() if meaning}

    def of_label(self, label: str) -> str | None:
        words = re.sub(r"^\d+ (?=\D)", "", words_of(label))  # Stata's `numlabel` puts the code first
        return None if is_no_value(label, at_start=True) else self.read(words)


def _coding(*meanings: tuple[str, float, str]) -> Coding:
    """From (meaning, number, pattern). The first pattern that a label matches is taken."""

    def read(words: str) -> str | None:
        return next((meaning for meaning, _, pattern in meanings if re.search(pattern, words)), None)

    return Coding({meaning: value for meaning, value, _ in meanings}, read)


_FEMALE = r"^(f$|fem|girl|daughter|wom[ae]n|fille|mujer|mulher|nina|menina)"
_MALE = r"^(m$|male|masc|boy|son\b|m[ae]n\b|garcon|hom[bme]|nino|menino|varon)"
SEX = _coding(("female", 1, _FEMALE), ("male", 0, _MALE))
FEMALE = _coding(("female", 1, f"{_FEMALE}|{YES}"), ("male", 0, f"{_MALE}|{NO}"))
FATE = _coding(("alive", 1, NOT_DEAD), ("dead", 0, DEAD), ("alive", 1, LIVING))
ALIVE = _coding(("alive", 1, NOT_DEAD), ("dead", 0, f"{DEAD}|{NO}"), ("alive", 1, f"{LIVING}|{YES}"))
DIED = _coding(("alive", 0, NOT_DEAD), ("dead", 1, f"{DEAD}|{YES}"), ("alive", 0, f"{LIVING}|{NO}"))
URBAN = _coding(
    ("rural", 0, rf"\brura|countryside|village|{NO}"), ("urban", 1, rf"\burba|\b(city|town|ville)\b|{YES}")
)
MULTIPLE = _coding(
    ("single", 0, rf"^(singl|simple|unic|unique|sencill)|{NO}"),
    ("multiple", 1, rf"multipl|twin|triplet|jumea|gemel|gemeo|{YES}"),
)
CLOSED = _coding(
    ("censored", 0, rf"^(right )?censor|^open|^ouvert|^(no|non|not) (?!censor)|{NO}$"),
    ("a birth", 1, rf"censored|closed|birth|event|ferme|naissance|{YES}"),
)
EVENT = _coding(
    ("censored", 0, rf"^(right )?censor|^open|^(no|non|not) (?!censor|alive)|{NO}$|^{LIVING}"),
    ("an event", 1, rf"censored|closed|birth|event|fail|{DEAD}|{YES}"),
)
STERILISED = _coding(("not sterilised", 0, NO), ("sterilised", 1, rf"sterili[sz]|{YES}"))
METHOD = _coding(
    ("another method", 0, r"^(not|non) sterili"),
    ("sterilisation", 1, r"sterili[sz]|vasectom|tubal|ligat|ligadura|laqueadura"),
    (
        "another method",
        0,
        r"not using|no method|pill|pilule|\b(iud|diu|lam)\b|inject|implant|norplant|condom|preservati|"
        r"diaphragm|foam|abstinence|rhythm|withdrawal|retrait|amenorrh|other|autre",
    ),
)
AGE_UNIT = _coding(
    ("hours", 0.5, r"^(hour|heure|hora)"),
    ("days", 1, r"^(day|jour|dia)"),
    ("weeks", 1.5, r"^(week|sema)"),
    ("months", 2, r"^(month|mois|mes)"),
    ("years", 3, r"^(year|an(s|nee|nees|o|os)?\b)"),
)
SCHOOLING = _coding(
    ("none", 0, r"^(none|no|never|aucun\w*|sans|ningun\w*|sin|nenhum\w*|sem|illiter\w*)\b(?!.* or primary)"),
    ("none", 0, r"^(pre ?(primary|school|scolaire|escolar|primaire)|ece|kindergarten)\b(?!.* primary)"),
    ("none", 0, r"^(non (standard|formal|formel)|[kc]orani|quran|madras)"),
    ("higher", 3, r"^post secondary"),
    ("primary", 1, r"^[^+]*\bprimar\w* (or|and|ou)\b|^less than secondary"),
    ("secondary", 2, r"sec[ou]nd|high school|middle|\b(j[sh]s|s[sh]s)\b|preparatory|lycee|vocational"),
    ("higher", 3, r"higher|tertiar|universi|superi|college"),
    ("primary", 1, r"prima[ri]|elementar|basic|f[ou]ndamental"),
)
WEALTH = _coding(
    ("poorest", 1, r"^(poorest|lowest|(le )?plus pauvre|mas pobre|mais pobre)"),
    ("poorer", 2, r"^(poor|second|segund|pauvre|pobre)"),
    ("middle", 3, r"^(middle|third|moyen|medio)"),
    ("richer", 4, r"^(rich(e|er)?\b|fourth|quatri|[cq]uarto|rico)"),
    ("richest", 5, r"^(richest|highest|wealthiest|(le )?plus riche|mas rico|mais rico)"),
)
UNION = _coding(
    ("never married", 0, r"never|jamais|nunca|^single|celibataire|solte"),
    (
        "formerly married",
        2,
        r"former|widow|divorc|separ|no longer|not living|desert|ancien|veuve|viud|anterior",
    ),
    ("formerly married", 2, r"^a ete|^(alguna vez|estuvo|ja foi)"),
    ("in a union", 1, r"^(?!not|un)(.*\b)?(married|mariee?|casada|union|living (with|together)|cohabit)"),
)
EVER_MARRIED_SAMPLE = _coding(("all women", 0, r"^all wom"), ("ever-married women", 1, r"ever married"))
INTERVIEWED = _coding(
    ("not completed", 0, rf"part|incompl|refus|absent|incapac|{NO}"), ("completed", 1, r"^(complet|rempli)")
)
ANSWER = _coding(("yes", 1, YES), ("no", 0, NO))


def _what_was_told(words: str) -> str | None:
    """From a label such as "year and age - month imputed", which `words_of` leaves without its dash."""
    if "ignor" in words:
        return "the age"
    parts = re.findall(r"\b(?:month|year|age|[mya])\b", words)
    if "imp" not in words:
        told = parts or ["m", "y"] * bool(
            re.match(r"(date |information )?complete|not flagged|no flag", words)
        )
    elif re.match(r"(none|all|nothing)\b", words):
        return "neither year nor age"
    elif said := re.match(r"(.*?)\b(reported|given|known|only)\b", words):
        told = re.findall(r"\b(?:month|year|age)\b", said[1])
    elif len(parts) == 3:  # two were told and one imputed, or the reverse
        told = parts[: 2 if re.match(r"\w+ and \w+", words) else 1]
    else:
        imputed = {part[0] for part in parts}
        told = sorted({"m", "y", "a"} - imputed) if parts else []
    initials = {part[0] for part in told}
    if not initials:
        return None
    if "m" in initials:
        return "the month" if len(initials) > 1 else "neither year nor age"
    return "the year" if "y" in initials else "the age"


# What was told of a date of birth, as DHS's code for it.
DATE_TOLD = Coding({"the month": 1, "the year": 5, "the age": 6, "neither year nor age": 8}, _what_was_told)
DHS_DATE_FLAGS: Convention = {
    **dict.fromkeys((0, 1, 2), "the month"),
    **dict.fromkeys((3, 5), "the year"),
    **dict.fromkeys((4, 6), "the age"),
    **dict.fromkeys((7, 8), "neither year nor age"),
}
MALE_FEMALE: Convention = {1: "male", 2: "female", 8: None, 9: None}
URBAN_RURAL: Convention = {1: "urban", 2: "rural", 9: None}
DHS_SCHOOLING: Convention = {0: "none", 1: "primary", 2: "secondary", 3: "higher", 7: None, 8: None, 9: None}
QUINTILES: Convention = {**dict(enumerate(WEALTH.values, 1)), 8: None, 9: None}


@dataclass(frozen=True)
class Decoder:
    """``otherwise`` is the meaning of any other code. If such codes are ``expected``, they get no notice."""

    coding: Coding
    convention: Convention
    otherwise: str | None = None
    expected: bool = False

    def __call__(self, name: str, codes: np.ndarray, labels: Mapping[float, str], note: Note) -> np.ndarray:
        """Each code's number, or NaN. A label that departs from convention wins, with a notice."""
        present = pd.Series(codes).value_counts().sort_index()
        told, value = self.coding.of_labels(labels), self.coding.values
        against = {c: m for c, m in told.items() if (self.convention.get(c) or m) != m}
        if against:
            shown = ", ".join(f'{c:g} is "{labels[c]}", not {self.convention[c]}' for c in sorted(against))
            note(f'the labels of "{name}" depart from the usual codes, and are followed: {shown}.')
        meanings: dict[float, str | None] = {}
        unknown, unread = [], []
        for code in map(float, present.index):
            if code in told:
                meanings[code] = told[code]
            elif code in labels and is_no_value(labels[code], at_start=True):
                meanings[code] = None
            elif code in self.convention and not (against and self.convention[code]):
                meanings[code] = self.convention[code]
                unread += [code] * (code in labels and bool(told))
            elif (
                len(present) == len(value) == 2
                and len(set(told.values())) == 1
                and against
                and not self.expected
            ):
                meanings[code] = next(iter(set(value) - set(told.values())))
            else:
                meanings[code] = self.otherwise
                unknown.append(code)
        for code in [] if self.expected else [*unknown, *unread][:5]:
            label = f' ("{labels[code]}")' if code in labels else ""
            note(
                f'"{name}" has a {"code" if code in unknown else "label"} that is not known, '
                f"{code:g}{label}, in {present[code]:,} rows. It is read as {meanings[code] or 'missing'}."
            )
        numbers = {code: float(value[meaning]) for code, meaning in meanings.items() if meaning}
        return pd.Series(codes).map(numbers).to_numpy(float)
