"""Column names: how they are spelled once read, and those by which a file is recognised."""

import re
import unicodedata
from collections.abc import Iterable

from bayes_fertility.errors import suggest

BIRTHS = ("mother", "mother_born", "observed_until", "born")
SPELLS = ("mother", "months", "closed")
EPISODES = ("mother", "stop", "event")  # and `start`, unless all start at 0
RAIN = ("region", "year", "month", "mm")
SURVEY = (
    *("caseid", "v000", "v001", "v008", "v011", "b3", "b3_01", "mv000", "hv000"),
    *("hh1", "hh2", "wdoi", "bh4c", "idhspid", "kiddobcmc", "intdatecmc", "perweight"),
)
_SPELLINGS = {"sterilized": "sterilised", "sterilized_at": "sterilised_at"}


def normalise(name: object) -> str:
    """Lower case, with an underscore between words: `Mother born` is `mother_born`, `B3$01` is `b3_01`."""
    text = "" if name is None else unicodedata.normalize("NFKC", str(name))
    text = re.sub(r"[\W_]+", "_", text.lower()).strip("_")
    return _SPELLINGS.get(text, text)


def missing_columns(required: Iterable[str], present: Iterable[str]) -> list[str]:
    """One problem for each required column that is absent."""
    required, present = list(required), list(present)
    spare = [name for name in present if name not in required]
    return [
        f'no column "{name}"'
        + (f"; {suggest(name, spare).rstrip('.')}" if spare else "")
        + f" (to use another name: --column {name}=NAME)"
        for name in required
        if name not in present
    ]
