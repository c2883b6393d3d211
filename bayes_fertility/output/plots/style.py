"""The look that all figures share. Nothing here touches pyplot or the user's own settings."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from bayes_fertility.common.files import replacing
from bayes_fertility.common.ownership import DPI
from bayes_fertility.output.scripts import mend_fonts

# Okabe and Ito's palette, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
OURS, PUBLISHED = PALETTE[:2]
MUTED = "#777777"

_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=PALETTE),
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "ps.fonttype": 42,
    "savefig.dpi": 300,
    "svg.hashsalt": "bayes-fertility",
}


class _Styled(Figure):
    """It keeps its look when a user saves it, and shows in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with rc_context(_SETTINGS):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return as_png(self)


@contextmanager
def styled(width: float = 7.0, height: float = 4.0) -> Iterator[Figure]:
    """A new figure, in inches. Draw on it inside the block."""
    with rc_context(_SETTINGS):
        yield _Styled(figsize=(width, height), layout="constrained")


def grid(panels: int) -> tuple[int, int]:
    """Rows and columns."""
    columns = min(panels, 2 if panels == 4 else 3)
    return -(-panels // columns), columns


def plain(text: object) -> str:
    """A user's text as a label: matplotlib would read dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def save(figure: Figure, path: Path | str) -> None:
    """Write a figure, whole or not at all, in the format of the path's suffix."""
    path = Path(path)

    def draw(file: Path) -> None:
        with warnings.catch_warnings():  # `mend_fonts` says it once, in a user's words
            warnings.filterwarnings("ignore", r"Glyph \d+ .* missing|Matplotlib currently does not support")
            figure.savefig(file, format=path.suffix.lstrip(".") or "png", dpi=DPI, facecolor="white")

    with rc_context(_SETTINGS), replacing(path) as scratch:
        draw(scratch)
        if mend_fonts(figure):
            draw(scratch)


def as_png(figure: Figure) -> bytes:
    """A figure whose labels are all ours, for a page."""
    with rc_context(_SETTINGS), BytesIO() as image:
        figure.savefig(image, format="png", dpi=DPI, facecolor="white")
        return image.getvalue()
