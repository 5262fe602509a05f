"""Cut a study into batches, keeping those that an earlier run finished.

A method's fits of replicates 1 to 250 are ``batches/SCENARIO/METHOD.1-250.npz``.
"""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from normfield.studies._study import Study

Span = tuple[int, int]
"""The first and last replicate of a batch."""


def cover(span: Span, size: int, finished: Iterable[Span]) -> Iterator[Span]:
    """Batches that cover ``span`` once, with finished ones wherever they fit inside it.

    A new batch ends at a multiple of ``size``, or where a finished one begins. Finishing some or
    all of the planned batches does not change the plan.
    """
    first, last = span
    longest = dict(sorted((a, b) for a, b in finished if first <= a <= b <= last))
    while first <= last:
        limits = [last, -(-first // size) * size, *(a - 1 for a in longest if a > first)]
        end = longest.get(first) or min(limits)
        yield first, end
        first = end + 1


def fitted_batches(study: Study, folder: Path) -> list[str]:
    """The files that a study's tables are made from, by scenario, method and replicate."""
    files = []
    for scenario in study.section["scenarios"]:
        home = folder / "batches" / scenario
        for method, count in study.replicates(scenario).items():
            done = _spans(path.stem[len(method) + 1 :] for path in home.glob(f"{method}.*.npz"))
            spans = cover((1, count), study.batch_size(scenario, method), done)
            files += [str(home / f"{method}.{first}-{last}.npz") for first, last in spans]
    return files


def _spans(names: Iterable[str]) -> list[Span]:
    matches = (re.fullmatch(r"(\d+)-(\d+)", name) for name in names)
    return [(int(match[1]), int(match[2])) for match in matches if match]
