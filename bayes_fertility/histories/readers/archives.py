"""Files that come together: in a folder, or in a zip that is unpacked into a temporary folder only."""

import gzip
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path, PurePosixPath
from typing import Any

from bayes_fertility.common.inputs import as_input
from bayes_fertility.errors import DataError, suggest
from bayes_fertility.histories.readers import limits
from bayes_fertility.histories.readers.sources import DAMAGED

_DATA = (".dta", ".sav", ".zsav", ".dat", ".csv", ".tsv", ".xlsx", ".parquet", ".sas7bdat", ".gz", ".zip")


class Scratch:
    """A temporary folder that lasts as long as anything refers to it."""

    def __init__(self) -> None:
        self._path: Path | None = None
        self._files = 0

    def copy(self, opener: Callable[[], Any], suffix: str, packed: int, name: str) -> Path:
        """Unpack a stream under a name of our own, so that no name in an archive becomes a path."""
        if self._path is None:
            self._path = Path(tempfile.mkdtemp(prefix="bayes-fertility-"))
            weakref.finalize(self, shutil.rmtree, self._path, ignore_errors=True)
        self._files += 1
        target = self._path / f"{self._files}{suffix if suffix[1:].isalnum() else ''}"
        try:
            with opener() as stream, target.open("wb") as file:
                while block := stream.read(2**22):
                    file.write(block)
                    limits.check_unpacked(name, packed, file.tell())
        except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError) as error:
            raise DataError(f"{name}: the archive {DAMAGED}") from error
        except RuntimeError as error:
            raise DataError(
                f"{name}: has a password or an unusual compression. Unpack it yourself."
            ) from error
        except OSError as error:
            raise DataError(
                f"{name}: can't be unpacked ({error.strerror or error}). Set TMPDIR to a folder with room."
            ) from error
        return target


class Folder:
    """The files of a folder, by relative name."""

    def __init__(self, path: Path, name: str) -> None:
        self.path, self.name = path, name

    def members(self) -> list[str]:
        try:
            return _visible(entry.name for entry in self.path.iterdir() if entry.is_file())
        except OSError:
            return []

    def get(self, member: str) -> Path:
        return as_input(self.path / member)

    def title(self, member: str) -> str:
        """What messages call the member."""
        return member

    def find(self, beside: str, file_name: str) -> str | None:
        """The member of this name, in any letter case, in the same folder as ``beside``."""
        wanted = str(PurePosixPath(beside).with_name(file_name)).lower()
        return next((member for member in self.members() if member.lower() == wanted), None)

    def choose(self, wanted: str | None) -> str:
        """The one file of data."""
        members = self.members()
        if wanted is not None:
            found = [m for m in members if wanted.lower() in (m.lower(), PurePosixPath(m).name.lower())]
        else:
            found = [member for member in members if member.lower().endswith(_DATA)]
            found = found or [member for member in members if member.lower().endswith(".txt")]
            for mics in ("bh.sav", "wm.sav"):  # without the first, the second explains what is lacking
                if same := [member for member in found if PurePosixPath(member).name.lower() == mics]:
                    found = same
                    break
        if len(found) > 1:
            shown = ", ".join(found[:12]) + (", ..." if len(found) > 12 else "")
            raise DataError(f"{self.name}: holds several data files ({shown}). Pick one with --member.")
        if not found and wanted is not None:
            raise DataError(f'{self.name}: holds no file "{wanted}"; {suggest(wanted, members)}')
        if not found:
            held = f"only {', '.join(members[:8])}" if members else "nothing"
            raise DataError(
                f"{self.name}: holds no data file, {held}. Download the survey's Stata or SPSS version."
            )
        return found[0]


class Zip(Folder):
    def __init__(self, path: Path, name: str, scratch: Scratch) -> None:
        super().__init__(path, name)
        self._scratch = scratch
        try:
            with zipfile.ZipFile(path) as archive:
                entries = archive.infolist()
        except (zipfile.BadZipFile, OSError, NotImplementedError, UnicodeError) as error:
            raise DataError(f"{name}: this zip {DAMAGED}") from error
        if len(entries) > limits.MEMBERS:
            raise DataError(
                f"{name}: holds more than {limits.MEMBERS:,} files, which is the limit. Unpack it."
            )
        limits.check_unpacked(name, path.stat().st_size, sum(entry.file_size for entry in entries))
        self._entries = {entry.filename.replace("\\", "/"): entry for entry in entries if not entry.is_dir()}

    def members(self) -> list[str]:
        return _visible(self._entries)

    def get(self, member: str) -> Path:
        entry = self._entries[member]
        with zipfile.ZipFile(self.path) as archive:
            suffix = PurePosixPath(member).suffix
            return self._scratch.copy(lambda: archive.open(entry), suffix, entry.compress_size, self.name)

    def title(self, member: str) -> str:
        return f"{self.name} ({PurePosixPath(member).name})"


def _visible(members: Iterable[str]) -> list[str]:
    """Without the files that macOS and Excel leave behind."""
    return sorted(
        m for m in members if not PurePosixPath(m).name.startswith((".", "~$")) and "__MACOSX" not in m
    )
