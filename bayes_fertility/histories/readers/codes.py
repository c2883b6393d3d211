"""Survey codes that aren't values. They go by variable: 9 is "missing" in `v106`, withdrawal in `v312`."""

import re
from collections.abc import Mapping

import numpy as np

from bayes_fertility.histories.labels import words_of

_NOT_A_VALUE = re.compile(
    r"missing|(don.?t|does ?n.?t|does not) know|^dk$|inconsistent|not (a )?de ?jure|no response|^niu\b|"
    r"not in universe|^manquant|ne sait pas|^nsp$|non r.ponse|no sabe|sin respuesta",
    re.IGNORECASE,
)
_NO_VALUE = re.compile(  # in `words_of` a label
    r"\b(missing|(do|does|did) ?n.?t (know|remember|recall)|can ?n?o?t (remember|recall|say)|dk|unknown|"
    r"unsure|refus(ed|al|e)?|declined|no (answer|response|reply|data|information)|non ?respon\w+|niu|"
    r"not (known|sure|stated|reported|recorded|ascertained|asked|answered|available|applicable|in universe)|"
    r"inconsistent|manquant\w*|ne sai[st] pas|nsp|non (reponse|declare\w*)|inconnu\w*|sans objet|"
    r"no (sabe|responde|aplica)|sin (respuesta|dato\w*)|desconocid\w+|ignorad\w+|nao sabe|sem resposta)\b|"
    r"^n ?[ar]$"
)
# For files without labels, such as CSV exports: standard DHS variables, by their codes for "inconsistent",
# "don't know", "missing" and "not a usual resident". A file's own labels add to these.
_DHS_CODES = {
    (9,): "v026 v103 v105 v106 v134 v135 v149 v155 v157 v158 v159 v225 v228 v313 "
    "v501 v502 v503 v504 v602 v605 v714 b9",
    (7, 9): "v119 v120 v121 v122 v123 v124 v125 v140 v153",
    (8, 9): "v217 v604 v701 v729",
    (99,): "v107 v130 v312",
    (97, 99): "v113 v116 v127 v128 v129 v139 v161",
    (98, 99): "v150 v505 v506 v613 v702 v705 v717 v730",
    (97, 98, 99): "v104 v133 v525 v531 v715 m4 m5 m6 m7 m8 m9",
    (999,): "v131",
    (997, 998, 999): "v226 b7",
    (199, 299, 399, 499, 997, 998, 999): "v215 v603 b6",
}
_DHS_MISSING = {name: codes for codes, names in _DHS_CODES.items() for name in names.split()}
# Codes that mean something, in variables that are otherwise amounts.
_DHS_SPECIAL: dict[str, dict[float, str]] = {
    "v104": {95: "always", 96: "visitor"},
    "v221": {996: "birth before the union"},
    "v226": {994: "in menopause", 995: "before last birth", 996: "never menstruated"},
    "v525": {96: "at first union"},
    "v613": {96: "non-numeric response"},
    "m4": {93: "no longer breastfed", 94: "never breastfed", 95: "still breastfed"},
    "m5": {93: "no longer breastfed", 94: "never breastfed"},
    "m6": {96: "period not returned"},
    "m8": {96: "still abstaining"},
}


def _stem(name: str) -> str:
    return re.sub(r"_\d+$", "", name)


def is_no_value(label: str, at_start: bool = False) -> bool:
    """Whether a label stands for a missing value. ``at_start`` passes over one such as "month missing"."""
    words = re.sub(r"^\d+ ", "", words_of(label))
    return bool(_NO_VALUE.match(words) if at_start else _NO_VALUE.search(words))


def blank_labelled(name: str, values: np.ndarray, labels: Mapping[float, str]) -> np.ndarray:
    """NaN for the codes that the file labels as missing, unknown or inconsistent.

    Among the codes 0 to 4, "don't know" is one of the answers that the question offered, and stays.
    """
    codes = [
        code
        for code, label in labels.items()
        if (code % 10 >= 7 and _NOT_A_VALUE.search(label))
        or (not 0 <= code < 5 and is_no_value(label, at_start=True))
    ]
    return np.where(np.isin(values, codes), np.nan, values)


def blank_dhs(name: str, values: np.ndarray, labels: Mapping[float, str]) -> np.ndarray:
    """The same, and the standard codes too, unless this file gives one of them another meaning."""
    codes = [code for code in _DHS_MISSING.get(_stem(name), ()) if code not in labels]
    return blank_labelled(name, np.where(np.isin(values, codes), np.nan, values), labels)


def special_codes(name: str, values: np.ndarray, labels: Mapping[float, str]) -> dict[float, str]:
    """The labelled codes of 90 or more in a variable whose lower values are mostly unlabelled amounts."""
    present = np.unique(values[~np.isnan(values)])
    labels = {**_DHS_SPECIAL.get(_stem(name), {}), **labels}
    if sum(value in labels for value in present) > len(present) / 2:
        return {}
    return {
        value: labels[value] for value in present if value in labels and re.fullmatch(r"9+\d", f"{value:g}")
    }


def unlabelled_caution(name: str, values: np.ndarray) -> list[str]:
    """A notice if a column without labels holds 98, 999, -9 or the like, far from all its other values."""
    if values.dtype.kind != "f":
        return []
    present = np.unique(values[~np.isnan(values)])
    like_codes = np.array(
        [re.fullmatch(r"9+[5-9]|-9*[7-9]", f"{value:.8g}") for value in present], dtype=bool
    )
    rest = present[~like_codes]
    codes = [
        f"{code:g}"
        for code in present[like_codes]
        if len(rest) > 1 and (rest[-1] < 0.7 * code if code > 0 else rest[0] >= 0)
    ]
    text = f"{name} holds {', '.join(codes)}, far from its other values. "
    return [text + "If that is a code for a missing value, empty those cells: it enters as it is."] * bool(
        codes
    )
