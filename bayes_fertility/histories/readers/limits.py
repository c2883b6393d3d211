"""Sizes past which a file is refused. India's 2019-21 survey has 1.3 million births and 724,115 women."""

from pathlib import Path

from bayes_fertility.errors import DataError

UNPACKED_BYTES = 50 * 10**9
COMPRESSION_RATIO = 500  # a DHS flat file shrinks about 14 times
RATIO_APPLIES_FROM_BYTES = 50 * 10**6
NESTING = 3  # archives within archives
MEMBERS = 1_000
ROWS = 20_000_000
COLUMNS = 50_000


def check_unpacked(name: str, packed: int, unpacked: int) -> None:
    if unpacked > UNPACKED_BYTES:
        cause = f"more than {UNPACKED_BYTES // 10**9} GB"
    elif unpacked > max(RATIO_APPLIES_FROM_BYTES, COMPRESSION_RATIO * packed):
        cause = f"more than {COMPRESSION_RATIO} times its size"
    else:
        return
    raise DataError(f"{name}: unpacks to {cause}, which is the limit. If you trust it, unpack it yourself.")


def check_lines(name: str, path: Path, header_lines: int = 0) -> None:
    """Count a long text file's lines before any is parsed, which takes a hundred times as long."""
    if path.stat().st_size < 2 * ROWS:
        return
    feeds = returns = 0
    with path.open("rb") as file:
        while block := file.read(2**22):
            feeds += block.count(b"\n")
            returns += 0 if feeds else block.count(b"\r")
            check_shape(name, (feeds or returns) - header_lines, 0)


def check_shape(name: str, rows: int, columns: int) -> None:
    for size, limit, what in ((rows, ROWS, "rows"), (columns, COLUMNS, "columns")):
        if size > limit:
            raise DataError(
                f"{name}: has more than {limit:,} {what}, which is the limit. Split it by survey."
            )
