"""The largest inputs that are read."""

from normfield._errors import InputError

VISITS = 1_000_000
REGIONS = 10_000
MEASUREMENTS = 200_000_000
TABLE_COLUMNS = 50_000
TABLE_CELLS = 250_000_000
SHEET_CELLS = 30_000_000
FILE_BYTES = 4_000_000_000


def check(amount: float, limit: int, what: str, holder: str) -> None:
    """Refuse an ``amount`` of ``what`` that is beyond its limit."""
    if amount > limit:
        raise InputError(
            f"{holder} has about {amount:,.0f} {what}; the limit is {limit:,}. "
            "Keep only the columns that you need, or split the subjects over several runs."
        )


def check_table(rows: float, columns: int, source: object) -> None:
    """Refuse a table of this shape, before its cells are read."""
    check(columns, TABLE_COLUMNS, "columns", f"'{source}'")
    check(rows * columns, TABLE_CELLS, "cells", f"'{source}'")


def check_cohort(visits: int, regions: int) -> None:
    """Refuse a table of measurements that is too large, before its array is made."""
    check(visits, VISITS, "visits", "The cohort")
    check(regions, REGIONS, "regions", "The cohort")
    check(visits * regions, MEASUREMENTS, "measurements", "The cohort")
