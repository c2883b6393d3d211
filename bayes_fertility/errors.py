"""Errors that a user can mend, and the wording they share."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Self


class InputError(ValueError):
    """Bad input. The message names the file, the cause and the remedy; the command line exits with 2."""

    @classmethod
    def listing(cls, source: str, problems: Sequence[str]) -> Self:
        """One message for every problem found in ``source``."""
        if len(problems) == 1:
            return cls(f"{source}: {problems[0]}")
        return cls(f"{source} has {len(problems)} problems:" + "".join(f"\n  - {p}" for p in problems))


class DataError(InputError):
    """A data file or a saved fit can't be used."""


class SpecError(InputError):
    """A spec, formula, prior or scenario can't be used."""


class Notice(UserWarning):
    """Something to know about a file that is being written. The command line prints each once, as a note."""


def suggest(name: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest choices, or else the first few."""
    by_lower = {str(choice).lower(): str(choice) for choice in choices}
    near = difflib.get_close_matches(str(name).lower(), by_lower, n=3)
    if near:
        return "did you mean " + " or ".join(f'"{by_lower[match]}"' for match in near) + "?"
    shown = list(by_lower.values())
    if not shown:
        return "there are none to choose from"
    return "choose from " + ", ".join(shown[:15]) + (", ..." if len(shown) > 15 else "")
