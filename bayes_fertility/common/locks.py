"""A lock on a folder of results. The operating system holds it, so it ends when its process does.

On POSIX it is a record lock and not `flock`, which the forked chains of a killed fit would inherit and keep.
"""

import errno
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayes_fertility.errors import InputError

LOCK = ".bayes-fertility.lock"
_BUSY = (errno.EACCES, errno.EAGAIN, errno.EDEADLK)
_HOLDERS: dict[str, int] = {}  # the thread, by folder: the system doesn't tell a process's threads apart

if sys.platform == "win32":
    import msvcrt

    def _acquire(file: int, shared: bool) -> None:
        msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
        if shared:  # Windows has no such lock here, so only see that no fit is running
            msvcrt.locking(file, msvcrt.LK_UNLCK, 1)

    def _release(file: int, path: Path) -> None:
        os.close(file)
        with suppress(OSError):  # it can't be deleted while another process has it open
            path.unlink()

else:
    import fcntl

    def _acquire(file: int, shared: bool) -> None:
        fcntl.lockf(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)

    def _release(file: int, path: Path) -> None:
        if _try(file, shared=False) is not False:  # the last holder deletes it
            with suppress(OSError):
                path.unlink()
        os.close(file)


def _try(file: int, shared: bool) -> bool | None:
    """Whether the lock was free; None on a disk that has no locks."""
    try:
        _acquire(file, shared)
    except OSError as error:
        return False if error.errno in _BUSY else None
    return True


def _in_use(folder: Path) -> InputError:
    return InputError(
        f"{folder} is in use: another run is writing its results there. Wait, or choose another folder."
    )


def _open(folder: Path, shared: bool) -> tuple[int, bool]:
    for _ in range(5):  # a holder that is just ending deletes the file, and the folder if it is empty
        folder.mkdir(parents=True, exist_ok=True)
        try:
            file = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
        except FileNotFoundError:
            continue
        free = _try(file, shared)
        with suppress(FileNotFoundError):
            if free is not False and os.path.samestat(os.fstat(file), (folder / LOCK).stat()):
                return file, bool(free)
        os.close(file)
        if free is False:
            break
    raise _in_use(folder)


@contextmanager
def locked(folder: Path, shared: bool = False) -> Iterator[bool]:
    """Hold ``folder``, which is made if need be and removed again if it stays empty.

    Any number may hold it ``shared``, and a holder may take it again. Yields whether the folder has just
    become the caller's alone. Raises `OSError` if it can't be written.
    """
    key, me = os.path.normcase(os.path.realpath(folder)), threading.get_ident()
    if _HOLDERS.get(key) == me:
        yield False
        return
    if _HOLDERS.setdefault(key, me) != me:
        raise _in_use(folder)
    made = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    try:
        file, held = _open(folder, shared)
        try:
            yield held and not shared
        finally:
            _release(file, folder / LOCK)
    finally:
        del _HOLDERS[key]
        for each in made:
            with suppress(OSError):
                each.rmdir()
