"""Apply one method to a batch of replicates.

Data follow from the seed, so each job simulates its replicates afresh and none are stored. A job's
``spec`` is that of ``Study.spec``, with ``first`` and ``last``. Replicates count from 1, and
``last`` is included.
"""

import json
import os
import shlex
import sys
import time
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import chdir
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from normfield._errors import InputError, suggestion
from normfield._files import atomic
from normfield.studies._contract import Attempt, Case, ContractError, Seeds
from normfield.studies._study import module_of

Spec = Mapping[str, Any]
Label = tuple[str, str, tuple[tuple[str, Any], ...]]
"""What a number measures: (table, metric, keys)."""
_RUN_SECONDS = 0.02  # of drawing, which bounds the memory that a run of cohorts can take


@dataclass(frozen=True)
class Batch:
    """What one method made of a batch.

    Attributes:
        labels: The distinct labels, in order of appearance.
        replicate, label, value: (rows,) Each row's replicate, place in ``labels`` and number.
        failures: The error of each replicate whose fit raised one.
    """

    spec: Spec
    labels: list[Label]
    replicate: np.ndarray
    label: np.ndarray
    value: np.ndarray
    failures: dict[int, str]

    def save(self, path: Path) -> None:
        """Write the batch, whole or not at all."""
        about = json.dumps([self.spec, self.labels, self.failures], default=lambda x: x.item())
        with atomic(path) as unfinished:
            np.savez(
                unfinished,
                about=np.frombuffer(about.encode(), np.uint8),
                replicate=self.replicate,
                label=self.label,
                value=self.value,
            )

    @classmethod
    def load(cls, path: Path) -> Self:
        """The inverse of ``save``."""
        if not path.is_file():
            raise InputError(f"There is no fitted batch at {path}. Run the workflow again.")
        with np.load(path) as file:
            spec, labels, failures = json.loads(file["about"].tobytes())
            return cls(
                spec,
                [(table, metric, tuple(map(tuple, keys))) for table, metric, keys in labels],
                file["replicate"],
                file["label"],
                file["value"],
                {int(replicate): error for replicate, error in failures.items()},
            )


def fit(spec: Spec, out: Path) -> None:
    """Apply the method to each replicate. One that raises is logged and kept as a failure."""
    labels: dict[Label, int] = {}
    replicates: list[int] = []
    places: list[int] = []
    values: list[float] = []
    failures = {}
    for replicate, attempt in attempts(spec, range(spec["first"], spec["last"] + 1)):
        try:
            rows = list(attempt())
            numbers = [float(row.value) for row in rows]
        except (MemoryError, ImportError, ContractError):
            raise  # These say nothing about the method's statistics, so the job must fail.
        except (Exception, SystemExit) as error:
            failures[replicate] = f"{type(error).__name__}: {error}"
            traceback.print_exc()
            command = replay_command(out, replicate)
            print(f"Replicate {replicate} failed. Replay it with:\n{command}\n", file=sys.stderr)
            continue
        own = [labels.setdefault((r.table, r.metric, r.keys), len(labels)) for r in rows]
        if len(set(own)) < len(own):
            twice = next(row for row, place in zip(rows, own, strict=True) if own.count(place) > 1)
            raise InputError(
                f"Method '{spec['method']}' gave {twice} twice. Tell them apart by keys."
            )
        replicates += [replicate] * len(own)
        places += own
        values += numbers
    indices = np.array([replicates, places], dtype=np.int32)
    # A replay must find the user's files, which the config names from the working folder.
    about = {**spec, "workdir": os.path.relpath(Path.cwd(), out.resolve().parent)}
    Batch(about, list(labels), indices[0], indices[1], np.array(values), failures).save(out)


def replay(batch: Path, replicate: int) -> None:
    """Simulate and fit one replicate as its batch did. Print its rows, or let it raise."""
    spec = Batch.load(batch).spec
    if not spec["first"] <= replicate <= spec["last"]:
        raise InputError(f"{batch} holds replicates {spec['first']} to {spec['last']} only.")
    with chdir(batch.resolve().parent / spec["workdir"]):
        for _, attempt in attempts(spec, [replicate], replaying=True):
            for row in attempt():
                keys = (f"{key}={value}" for key, value in row.keys)
                print(row.table, row.metric, *keys, row.value, sep="\t")


def replay_command(batch: Path, replicate: int) -> str:
    """A shell command that replays a replicate from any folder."""
    words = [sys.executable, "-m", "normfield.studies", "replay", batch.resolve(), replicate]
    return shlex.join(map(str, words))


def require_current(path: Path, made: Spec, wanted: Spec) -> None:
    """Refuse a batch made under other settings, which Snakemake misses if its records are lost."""
    for key in made.keys() & wanted.keys() - {"first", "last"}:
        if made[key] != wanted[key]:
            raise InputError(
                f"{path} was made with another '{key}' than the config now gives. "
                "Run again with --forceall, or choose another outdir."
            )


def generate(spec: Spec, replicate: int) -> Any:
    """One replicate's data."""
    return module_of(spec["study"], "_simulate").simulate(spec["design"], _seeds(spec, replicate))


def attempts(
    spec: Spec, replicates: Iterable[int], *, replaying: bool = False
) -> Iterator[Attempt]:
    """The method's attempt at each replicate. Data are simulated shortly before they are needed."""
    cases = _cases(spec, replicates)
    if "options" in spec:
        return module_of(spec["study"], "_own").attempts(spec, cases, replaying=replaying)
    methods = module_of(spec["study"], "_methods").METHODS
    if spec["uses"] not in methods:
        raise InputError(
            f"Study '{spec['study']}' has no method '{spec['uses']}'. "
            + suggestion(spec["uses"], methods)
        )
    method = methods[spec["uses"]]
    return ((n, partial(method, data, spec["settings"], rng)) for n, data, rng in cases)


def _seeds(spec: Spec, replicate: int) -> Seeds:
    return Seeds(spec["seed"], spec.get("seeded_as", spec["scenario"]), replicate)


def _cases(spec: Spec, replicates: Iterable[int]) -> Iterator[Case]:
    """Small cohorts are drawn in runs, a third faster than with a fit between each and the next."""
    run: list[Case] = []
    for replicate in replicates:
        if not run:
            until = time.perf_counter() + _RUN_SECONDS
        rng = _seeds(spec, replicate).stream(f"method {spec['method']}")
        run.append(Case(replicate, generate(spec, replicate), rng))
        if time.perf_counter() > until:
            while run:
                yield run.pop(0)
    yield from run
