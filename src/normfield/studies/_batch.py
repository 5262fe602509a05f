"""Simulate a batch of replicates, and apply one method to it.

A job's ``spec`` holds ``study, seed, scenario, design, first, last`` (replicates count from 1, and
``last`` is included). A fit's also holds ``method``, ``uses`` (its function) and ``settings``.
"""

import json
import pickle
import shlex
import sys
import traceback
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import numpy as np

from normfield._errors import InputError, suggestion
from normfield._files import atomic
from normfield.studies._contract import Method, Row, Seeds

Spec = Mapping[str, Any]
Label = tuple[str, str, tuple[tuple[str, Any], ...]]
"""What a number measures: (table, metric, keys)."""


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
        with atomic(path) as partial:
            np.savez(
                partial,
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


def simulate(spec: Spec, out: Path) -> None:
    """Write the batch's data, a replicate at a time, so that memory does not grow with it."""
    with atomic(out) as partial, partial.open("wb") as file:
        pickle.dump(dict(spec), file)
        for replicate in range(spec["first"], spec["last"] + 1):
            # Pickled twice, so that a reader can pass over a replicate without building it.
            pickle.dump(pickle.dumps(_generate(spec, replicate), protocol=5), file)


def fit(spec: Spec, data: Path, out: Path) -> None:
    """Apply the method to each replicate. One that raises is logged and kept as a failure."""
    method = _method(spec)
    labels: dict[Label, int] = {}
    replicates: list[int] = []
    places: list[int] = []
    values: list[float] = []
    failures = {}
    for replicate, simulated in _stored(spec, data):
        try:
            rows = _apply(method, spec, replicate, simulated)
            numbers = [float(row.value) for row in rows]
        except (MemoryError, ImportError):
            raise  # These say nothing about the method; the job must fail and be tried again.
        except Exception as error:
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
    Batch(spec, list(labels), indices[0], indices[1], np.array(values), failures).save(out)


def replay(batch: Path, replicate: int) -> None:
    """Simulate and fit one replicate as its batch did. Print its rows, or let it raise."""
    spec = Batch.load(batch).spec
    if not spec["first"] <= replicate <= spec["last"]:
        raise InputError(f"{batch} holds replicates {spec['first']} to {spec['last']} only.")
    for row in _apply(_method(spec), spec, replicate, _generate(spec, replicate)):
        print(row.table, row.metric, *(f"{k}={v}" for k, v in row.keys), row.value, sep="\t")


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


def _generate(spec: Spec, replicate: int) -> Any:
    module = import_module(f"normfield.studies.{spec['study']}._simulate")
    return module.simulate(spec["design"], Seeds(spec["seed"], spec["scenario"], replicate))


def _method(spec: Spec) -> Method:
    methods = import_module(f"normfield.studies.{spec['study']}._methods").METHODS
    if spec["uses"] not in methods:
        raise InputError(
            f"Study '{spec['study']}' has no method '{spec['uses']}'. "
            + suggestion(spec["uses"], methods)
        )
    return methods[spec["uses"]]


def _apply(method: Method, spec: Spec, replicate: int, simulated: Any) -> list[Row]:
    rng = Seeds(spec["seed"], spec["scenario"], replicate).stream(f"method {spec['method']}")
    return list(method(simulated, spec["settings"], rng))


def _stored(spec: Spec, data: Path) -> Iterator[tuple[int, Any]]:
    """The replicates of ``spec``, from the data batch that contains them."""
    with data.open("rb") as file:
        made = pickle.load(file)
        require_current(data, made, spec)
        for replicate in range(made["first"], spec["last"] + 1):
            packed = pickle.load(file)
            if replicate >= spec["first"]:
                yield replicate, pickle.loads(packed)
