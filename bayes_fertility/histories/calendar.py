"""Century month codes (CMC): January 1900 is month 1. Each function takes numbers or arrays."""

from typing import Any


def century_month(year: Any, month: Any) -> Any:
    return 12 * (year - 1900) + month


def calendar_year(cmc: Any) -> Any:
    return 1900 + (cmc - 1) // 12


def calendar_month(cmc: Any) -> Any:
    """1 for January, up to 12."""
    return (cmc - 1) % 12 + 1
