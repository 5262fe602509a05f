"""Finding a fitted model's regions in new tables."""

from collections import defaultdict
from collections.abc import Sequence

from normfield._errors import InputError, count, listing
from normfield.atlas import identify
from normfield.readers._columns import identity, visible
from normfield.readers._notes import add_note
from normfield.readers._table import Table

WITHOUT_MEASUREMENTS = (
    "For expected values and centiles without measurements, use 'normfield curves MODEL TABLE'."
)


def fitted_regions(
    tables: Sequence[Table], names: Sequence[str], implied: str | None
) -> dict[str, str]:
    """The column that holds each fitted region, under any spelling, for those that are there."""
    columns = sorted({column for table in tables for column in visible(table.frame)})
    alike = defaultdict(list)
    for column in columns:
        alike[_place_and_measure(column, implied)].append(column)
    sources, present, fitted = {}, set(columns), set(names)
    for name in names:
        others = [c for c in alike[_place_and_measure(name, implied)] if c not in fitted]
        same_words = [column for column in others if _affix(column) == _affix(name)]
        candidates = [name] if name in present else same_words or others
        if len(candidates) > 1:
            raise InputError(
                f"Any of {listing(candidates)} may hold the model's '{name}'. Keep only one."
            )
        if candidates:
            sources[name] = candidates[0]
    # Other words may mean another quantity, so they never fill the gaps among the model's own.
    reworded = [name for name, column in sources.items() if _affix(column) != _affix(name)]
    if len(reworded) < len(sources):
        sources = {name: column for name, column in sources.items() if name not in reworded}
    elif reworded:
        add_note(f"Read '{sources[reworded[0]]}' as the model's '{reworded[0]}', and so on.")
    absent = [name for name in names if name not in sources]
    if not sources:
        raise InputError(
            f"'{tables[0].name}' has none of the model's regions ({listing(absent, 3)}). Give the "
            f"same measure and atlas as in the fit. {WITHOUT_MEASUREMENTS}"
        )
    if absent:
        add_note(
            f"The data lack {len(absent):,} of the model's {count(len(names), 'region')} "
            f"({listing(absent)}), which count as missing."
        )
    return sources


def _place_and_measure(column: str, implied: str | None) -> object:
    if (region := identify(column)) is None:
        return identity(column)
    unsaid = region.measure is None and region.atlas != "aseg"
    return region.hemisphere, region.structure, (unsaid and implied) or region.kind


def _affix(column: str) -> str:
    return region.affix if (region := identify(column)) else ""
