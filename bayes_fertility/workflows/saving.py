"""Saving a finished fit, which is never lost: if its folder fails, it goes to another."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bayes_fertility.common.folders import new_folder
from bayes_fertility.errors import InputError
from bayes_fertility.inference.fits import Fit, folder


class NotSaved(InputError):
    """A fit isn't in the folder that was asked for. ``folder`` is where it is, if anywhere."""

    def __init__(self, message: str, fit: Fit | None = None, folder: Path | None = None) -> None:
        super().__init__(message)
        self.fit, self.folder = fit, folder


def save_or_rescue(fit: Fit, path: Path, overwrite: bool) -> None:
    try:
        with folder.staged(path, overwrite) as stage:
            fit.write_files(stage)
    except InputError as error:
        if rescued := _rescue(fit, path):
            outcome = (
                f"The new fit is not lost: it is in {rescued}, and nothing in {path} was replaced. Keep "
                f'that folder, and write its report with: bayes-fertility report "{rescued}"'
            )
        else:
            outcome = "The fit could be saved nowhere else either. In Python it is this error's `fit`."
            if (path / folder.CHECKPOINT).exists():
                outcome += " Make room, and the same command goes on from its checkpoint."
        raise NotSaved(f"{error}\n{outcome}", fit, rescued) from error


def _places(path: Path) -> Iterator[tuple[Path, str, int]]:
    """A folder, a name within it, and who may read that."""
    yield path, "rescued", 0o777
    yield Path(os.path.expanduser("~")), "bayes-fertility-rescued", 0o777
    with suppress(OSError):
        yield Path(tempfile.gettempdir()), "bayes-fertility-rescued", 0o700


def _rescue(fit: Fit, path: Path) -> Path | None:
    for place in _places(path):
        try:
            rescued = new_folder(*place)
        except OSError:
            continue
        with suppress(InputError):
            fit.write_files(rescued)
        if (rescued / folder.FIT).exists():  # it comes first, and holds all that the other files do
            return rescued
        shutil.rmtree(rescued, ignore_errors=True)
    return None
