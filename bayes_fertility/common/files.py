"""Where shipped files live, and how output is written: whole or not at all, and safe in a spreadsheet."""

import errno
import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from bayes_fertility.common.inputs import require_no_input
from bayes_fertility.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

SCRATCH = r"\.staging-\w{8}(-.+)?|\.batch-[0-9a-f]{32}"
_FORMULA_START = re.compile(r"^(?:\s*[=+\-@]|[\t\r])")
_NUMBER = re.compile(r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$")


def shipped(folder: Literal["models", "data"]) -> Path:
    """The folder of specs or of published tables: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / folder if (package / "data").is_dir() else package.parent / folder


def scratch_name(name: str = "") -> str:
    """A name that `SCRATCH` matches, so that a later run can clear the file away if this one is killed."""
    return f".staging-{os.urandom(4).hex()}" + f"-{name}" * bool(name)


def unwritable(path: Path, error: OSError) -> InputError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        remedy = "Make room on that disk, or choose another."
    elif isinstance(error, PermissionError) and os.path.isfile(path):
        remedy = "If it is open in another program, close it. Else choose another folder."
    else:
        remedy = "Choose another folder."
    shown = re.sub(r"\.staging-\w{8}[/\\]new[/\\]", "", str(path))  # where it was going
    return InputError(f"{shown} can't be written ({error.strerror or error}). {remedy}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside ``path``, and move it into place only if the block succeeds."""
    require_no_input([path])
    scratch = path.with_name(scratch_name(path.name))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise unwritable(path, error) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(text: str, path: Path) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _as_text(cell: object) -> object:
    if isinstance(cell, str) and _FORMULA_START.match(cell) and not _NUMBER.match(cell):
        return "'" + cell
    return cell


def write_csv(table: "pd.DataFrame", path: Path) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.copy()
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].astype(object).map(_as_text)
    with replacing(path) as scratch:
        safe.rename(columns=_as_text).to_csv(scratch, index=False, lineterminator="\n")


def safe_name(text: str) -> str:
    """A user's label as the name of one file or folder."""
    return re.sub(r"[^\w.-]|^\.", "_", text) or "_"


def as_json(value: Any) -> Any:
    """``value`` in the types of strict JSON, which has no NaN."""
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    value = value.item() if hasattr(value, "item") else value  # one of NumPy's scalars
    return None if isinstance(value, float) and not math.isfinite(value) else value
