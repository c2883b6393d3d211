"""Numbers as people write them: either decimal mark, and digits in groups."""

import math
import re
from collections.abc import Iterable


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    # Groups of three, or of two before the last three, as in India.
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def parse_number(text: str, decimal: str) -> float | None:
    """The number, or None if ``text`` isn't one with this decimal mark."""
    text = text.replace("\N{MINUS SIGN}", "-")
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    number = float(text.translate(_PLAIN[decimal]))
    return number if math.isfinite(number) else None


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that these texts prove: 0,5 and 1.234,5 prove a comma, while 1,234 proves nothing."""
    proved = set()
    for text in texts:
        if "." in text or "," in text:
            fitting = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
            if len(fitting) == 1:
                proved.add(fitting[0])
    return proved


def is_ambiguous(text: str) -> bool:
    """Whether it is one number with a decimal point and another with a decimal comma, as 1,234 is."""
    return ("." in text or "," in text) and all(pattern.fullmatch(text) for pattern in _PATTERNS.values())
