"""What the checks of one fit found."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pandas as pd

from bayes_fertility.common.display import notebook_html
from bayes_fertility.common.files import write_csv

Verdict = Literal["pass", "warn", "fail"]
VERDICTS: tuple[Verdict, ...] = ("pass", "warn", "fail")


@dataclass(frozen=True)
class Finding:
    check: str
    verdict: Verdict
    sentence: str
    table: pd.DataFrame | None = None


@dataclass(frozen=True, repr=False)
class Checks:
    """The result of `check`."""

    findings: tuple[Finding, ...]
    notices: tuple[str, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """One row per check, as in checks.csv."""
        rows = [(finding.check, finding.verdict, finding.sentence) for finding in self.findings]
        return pd.DataFrame(rows, columns=["check", "verdict", "sentence"])

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The figures behind each check."""
        return {finding.check: finding.table for finding in self.findings if finding.table is not None}

    @property
    def verdict(self) -> Verdict:
        """The worst of the verdicts."""
        return max((finding.verdict for finding in self.findings), key=VERDICTS.index, default="pass")

    def save(self, folder: str | Path) -> list[Path]:
        """Write checks.csv and each check's table as check_NAME.csv."""
        tables = {"checks": self.table} | {f"check_{name}": table for name, table in self.tables.items()}
        paths = [Path(folder) / f"{name}.csv" for name in tables]
        for path, table in zip(paths, tables.values(), strict=True):
            write_csv(table, path)
        return paths

    def __repr__(self) -> str:
        lines = [f"{finding.verdict}  {finding.check}: {finding.sentence}" for finding in self.findings]
        return "\n".join([*lines, *self.notices])

    def _repr_html_(self) -> str:
        return notebook_html(f"Checks: {self.verdict}", self.notices, {"": self.table})
