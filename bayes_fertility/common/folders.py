"""A folder of results: held by one run at a time, and changed all at once or not at all."""

import itertools
import os
import re
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bayes_fertility.common.files import SCRATCH, scratch_name, unwritable
from bayes_fertility.common.inputs import require_no_input
from bayes_fertility.common.locks import locked
from bayes_fertility.common.ownership import require_replaceable
from bayes_fertility.errors import InputError

_NEW, _OLD = "new", "old"


@contextmanager
def held(folder: Path, shared: bool = False) -> Iterator[None]:
    """Lock ``folder``, find that it can be written, and clear away what a killed run left there."""
    with ExitStack() as stack:
        try:
            alone = stack.enter_context(locked(folder, shared))
            # One attempt. In a protected folder on Windows, `tempfile` tries other names almost for ever.
            probe = folder / scratch_name("probe")
            probe.write_bytes(b"")
            probe.unlink()
            if alone:
                _tidy(folder)
        except OSError as error:
            raise unwritable(folder, error) from error
        yield


@contextmanager
def adding_to(folder: Path, names: str, overwrite: bool) -> Iterator[None]:
    """For a command that writes the files which match ``names``, in place of those of its last run."""
    with held(folder, shared=True):
        require_replaceable(matching(folder, names), overwrite)
        yield


def matching(folder: Path, names: str) -> list[Path]:
    """The files whose names match, in another letter case too on a disk that ignores it."""
    try:
        found = sorted({file.name.lower() for file in folder.iterdir()})
    except OSError:
        return []
    return [folder / name for name in found if re.fullmatch(names, name) and os.path.lexists(folder / name)]


def new_folder(parent: Path, stem: str, mode: int = 0o777) -> Path:
    """Make the first of STEM-1, STEM-2, ... that doesn't exist."""
    folders = (parent / f"{stem}-{number}" for number in itertools.count(1))
    folder = next(folder for folder in folders if not os.path.lexists(folder))
    folder.mkdir(mode)
    return folder


def _tidy(folder: Path) -> None:
    for left in matching(folder, SCRATCH):
        if left.is_symlink() or not left.is_dir():
            with suppress(OSError):
                left.unlink()
        elif (left / _OLD).is_dir():  # killed within `swap`
            kept = new_folder(folder, "rescued")
            for part in left.iterdir():
                part.rename(kept / part.name)
            left.rmdir()
            raise InputError(
                f"An earlier run was killed as it moved its results into {folder}. Those not yet moved "
                f"are in {kept / _NEW}, and those that it had replaced in {kept / _OLD}. Look there, or run "
                "this command again."
            )
        else:
            shutil.rmtree(left, ignore_errors=True)


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """An empty folder within ``folder``, for files that `swap` then moves."""
    scratch = folder / scratch_name()
    try:
        (scratch / _NEW).mkdir(parents=True)
        yield scratch / _NEW
    finally:
        shutil.rmtree(scratch / _NEW, ignore_errors=True)
        for empty in (scratch / _OLD, scratch):  # an old file that couldn't be put back stays, for `_tidy`
            with suppress(OSError):
                empty.rmdir()


def swap(stage: Path, folder: Path, old: Iterable[Path], last: str) -> None:
    """Take ``old`` out of ``folder`` and move the files of ``stage`` in. If one move fails, all are undone.

    The file named ``last`` leaves first and arrives last, so it never lies beside another run's files.
    """
    aside, old = stage.with_name(_OLD), sorted(set(old), key=lambda file: (file.name != last, file.name))
    require_no_input(old)
    new = sorted(stage.iterdir(), key=lambda file: (file.name == last, file.name))
    moves = [(file, aside / file.name) for file in old] + [(file, folder / file.name) for file in new]
    aside.mkdir()
    for done, (source, target) in enumerate(moves):
        try:
            source.replace(target)
        except OSError as error:
            for back, moved in reversed(moves[:done]):
                with suppress(OSError):
                    moved.replace(back)
            raise unwritable(folder / source.name, error) from error
    shutil.rmtree(aside, ignore_errors=True)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C until the block has ended."""
    if threading.current_thread() is not threading.main_thread() or not signal.getsignal(signal.SIGINT):
        yield
        return
    pressed: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if pressed:
        signal.raise_signal(signal.SIGINT)
