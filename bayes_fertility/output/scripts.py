"""Labels in scripts other than Latin: which fonts have them, and when a figure can't show them."""

import functools
import unicodedata
import warnings
from collections.abc import Iterable

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from bayes_fertility.errors import Notice

# Before 3.11, Matplotlib sets one letter after another from the left, each in its lone form.
_SHAPES = matplotlib.__version_info__ >= (3, 11)
_JOINED = range(0x0900, 0x10A0), range(0x1780, 0x1800)  # the scripts of South and Southeast Asia


def names_of(characters: Iterable[str]) -> str:
    """Their scripts, as in "Arabic and Bengali". Latin letters and signs are shown themselves."""
    scripts, others = set(), []
    for character in sorted(set(characters)):
        word = unicodedata.name(character, "").partition(" ")[0]
        if unicodedata.category(character)[0] in "LM" and word not in ("LATIN", "COMBINING", "MODIFIER", ""):
            scripts.add(word if word == "CJK" else word.title())
        elif character.isprintable():
            others.append(character)
    return " and ".join([*sorted(scripts), *[" ".join(others[:12])] * bool(others)]) or "unusual characters"


def right_to_left(character: str) -> bool:
    return unicodedata.bidirectional(character) in ("R", "AL")


def _needs_shaping(character: str) -> bool:
    return right_to_left(character) or any(ord(character) in block for block in _JOINED)


def _has(font: str, character: str) -> bool:
    try:
        return bool(font_manager.get_font(font).get_char_index(ord(character)))
    except (OSError, RuntimeError):  # removed since Matplotlib listed it, or of a kind that it can't read
        return False


@functools.cache
def _family_with(character: str) -> str | None:
    for font in sorted(
        font_manager.fontManager.ttflist, key=lambda font: ("Sans" not in font.name, font.name)
    ):
        if font.style == "normal" and "Last" not in font.name and _has(font.fname, character):
            return font.name  # but a "Last Resort" font, which has a box for everything
    return None


def mend_fonts(figure: Figure) -> bool:
    """Give a drawn figure's labels the installed fonts that they need, and warn of those that stay illegible.

    Returns whether it must be drawn again.
    """
    changed, illegible = False, set()
    for text in figure.findobj(Text):
        unusual = {each for each in text.get_text() if not each.isascii() and each.isprintable()}
        if not unusual or not text.get_visible():
            continue
        own = font_manager.findfont(text.get_fontproperties())
        families = {each: _family_with(each) for each in unusual if not _has(own, each)}
        illegible |= {each for each, family in families.items() if family is None}
        illegible |= set() if _SHAPES else set(filter(_needs_shaping, unusual))
        if added := sorted({family for family in families.values() if family} - set(text.get_fontfamily())):
            text.set_fontfamily([*text.get_fontfamily(), *added])
            changed = True
    if illegible:
        old = not _SHAPES and any(map(_needs_shaping, illegible))
        need = "a font that has them" + " and Matplotlib 3.11 (Python 3.12 or later)" * old
        warnings.warn(
            f"The figures can't show labels in {names_of(illegible)} legibly: that takes {need}. The tables "
            "have the labels as they are. For a figure, give those labels Latin letters.",
            Notice,
            stacklevel=1,
        )
    return changed
