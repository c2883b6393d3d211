"""From a path to the table in it. A file's format is told by its content, not by its name."""

import gzip
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath

from bayes_fertility.errors import DataError, suggest
from bayes_fertility.histories.readers import limits
from bayes_fertility.histories.readers.archives import Folder, Scratch, Zip
from bayes_fertility.histories.readers.delimited import DelimitedSource
from bayes_fertility.histories.readers.flat import FlatSource, codebook_labels
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.sheets import ExcelSource
from bayes_fertility.histories.readers.sources import ParquetSource, Source, StatisticsSource

_UNREADABLE = {
    (
        b"\xd0\xcf\x11\xe0",
    ): "an old or protected Excel workbook (.xls). Save it as .xlsx or CSV, with no password",
    (b"\0" * 12 + b"\xc2\xea\x81\x60",): "a SAS file. Download the survey's Stata or SPSS version",
    (b"%PDF",): "a PDF document, not data",
    (b"RDX", b"RDA", b"X\n\0\0"): "an R file. In R, write it out with write.csv()",
    (b"Rar!", b"7z\xbc\xaf", b"BZh9", b"\xfd7zXZ"): "an archive other than zip or gzip. Unpack it first",
    (b"<!DOCTYPE", b"<!doctype", b"<html", b"<HTML"): (
        "a web page, not data. A download that needed a login can end so: download it again"
    ),
    (b'{"', b"[{", b"[\n", b"{\n"): "JSON. Save the table as CSV",
}


@dataclass(frozen=True)
class Located:
    """A file among its companions."""

    folder: Folder
    member: str
    scratch: Scratch
    depth: int = 0

    def beside(self, file_name: str) -> "Located | None":
        member = self.folder.find(self.member, file_name)
        return None if member is None else replace(self, member=member)

    def companion(self, suffix: str) -> "Located | None":
        """The file of the same name with another ending."""
        return self.beside(PurePosixPath(self.member.removesuffix(".gz")).stem + suffix)

    def path(self) -> Path:
        return self.folder.get(self.member)


def locate(path: str | Path, options: ReadOptions) -> Located:
    path = Path(path).expanduser()
    try:
        is_folder, is_file = path.is_dir(), path.is_file()
    except OSError as error:
        raise DataError(f"{path}: can't be read ({error.strerror}).") from error
    if is_folder:
        folder = Folder(path, str(path))
        return Located(folder, folder.choose(options.member), Scratch())
    folder = Folder(path.parent, str(path.parent))
    if not is_file:
        hint = suggest(path.name, folder.members())
        raise DataError(f"{path}: there is no such file" + (f"; {hint}" if hint.startswith("did") else "."))
    return Located(folder, path.name, Scratch())


def open_source(file: Located, options: ReadOptions, known: Collection[str]) -> tuple[Source, Located]:
    """The table, and the innermost file that it came from. ``known`` names help to find a sheet's header."""
    if file.member.lower().endswith((".dct", ".xml")):
        file = file.companion(".dat") or file.companion(".dat.gz") or file.companion(".dta") or file
    name, path, depth = file.folder.title(file.member), file.path(), file.depth
    while (head := _head(path, name)).startswith(b"\x1f\x8b"):
        depth = _deeper(depth, name)
        path = file.scratch.copy(partial(gzip.open, path), "", path.stat().st_size, name)
    source: Source
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = Zip(path, name, file.scratch)
        members = archive.members()
        if "xl/workbook.bin" in members or "mimetype" in members:
            raise DataError(f"{name}: this kind of workbook can't be read. Save it as .xlsx or CSV.")
        if "xl/workbook.xml" not in members:
            return open_source(_inside(archive, file, options, _deeper(depth, name)), options, known)
        source = ExcelSource(path, name, options.sheet, known)
    else:
        source = _open_plain(file, path, name, head, options, known)
    if not source.codebook and (codebook := file.companion(".xml")):  # IPUMS gives one with every format
        source.codebook = codebook_labels(codebook.path())
    source.folder = file.scratch
    return source, file


def _inside(archive: Zip, file: Located, options: ReadOptions, depth: int) -> Located:
    members = [member.lower() for member in archive.members()]
    # The member that was asked for may be further in, or may have been this zip itself.
    passes_through = len(members) == 1 and members[0].endswith(".zip")
    spent = PurePosixPath(options.member or "").name.lower() == PurePosixPath(file.member).name.lower()
    wanted = None if passes_through or spent else options.member
    return Located(archive, archive.choose(wanted), file.scratch, depth)


def _open_plain(
    file: Located, path: Path, name: str, head: bytes, options: ReadOptions, known: Collection[str]
) -> Source:
    if head.startswith(b"PAR1"):
        return ParquetSource(path, name)
    if head.startswith((b"$FL2", b"$FL3")):
        return StatisticsSource(path, name, "SPSS", options.encoding)
    if head.startswith(b"<stata_dta>") or (
        len(head) > 3 and 102 <= head[0] <= 115 and head[1:3] in (b"\1\1", b"\2\1")
    ):
        return StatisticsSource(path, name, "Stata", options.encoding)
    for marks, what in _UNREADABLE.items():
        if head.lstrip().startswith(marks):
            raise DataError(f"{name}: this is {what}.")
    if file.member.lower().removesuffix(".gz").endswith(".dat"):
        if dictionary := file.companion(".dct") or file.companion(".xml"):
            labels = file.companion(".map")
            return FlatSource(path, name, dictionary.path(), labels.path() if labels else None)
        if file.companion(".dcf"):
            raise DataError(
                f"{name}: this is a hierarchical CSPro file. Download the survey's Stata version."
            )
    return DelimitedSource(path, name, options.encoding, known)


def _head(path: Path, name: str) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(64)
    except OSError as error:
        raise DataError(f"{name}: can't be read ({error.strerror}).") from error


def _deeper(depth: int, name: str) -> int:
    if depth >= limits.NESTING:
        raise DataError(f"{name}: archives are nested more than {limits.NESTING} deep. Unpack it yourself.")
    return depth + 1
