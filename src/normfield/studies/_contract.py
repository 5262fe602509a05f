"""What a study gives the batch runner.

A study named ``x`` is a section of config.yaml and these files:

- ``studies/x/__init__.py``: ``TABLES``, the tidy tables that its rows go to. ``MAIN_TABLE`` may
  name the table that a run prints at its end. With ``EXTENDS = "y"``, the other modules of the
  package are those of the study ``y``.
- ``studies/x/_simulate.py``: ``simulate(scenario, seeds)``, which returns one replicate's data.
  ``scenario`` is the section's ``design`` overlaid with one entry of its ``scenarios``.
- ``studies/x/_methods.py``: ``METHODS``, a ``Method`` for each entry of the section's ``methods``.
- ``studies/x/_pooled.py``, if a figure is not a mean over replicates: ``POOLED`` maps its name to
  (table, metric, statistic of the (replicates, keys) values).
- ``studies/x/_own.py`` and ``_scenarios.py``, if it takes a user's own methods and generators, as
  those of ``normative`` show.
- ``report/studies/_x.py``: ``draw(tables)``, which returns figures and tables by name.
- ``workflow/report/x/{figures,tables}/NAME.rst``: a caption for each of those.
- ``workflow/schemas/x.yaml``: the schema of its section.
"""

import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from normfield._errors import InputError


class ContractError(InputError):
    """A user's code cannot be loaded, or gives the wrong kind of thing.

    It stops the run, whereas any other error in a fit only fails that replicate.
    """


@dataclass(frozen=True)
class Seeds:
    """Random streams that depend on the seed, scenario and replicate number alone."""

    seed: int
    scenario: str
    replicate: int

    def stream(self, purpose: str) -> np.random.Generator:
        """This replicate's own stream for ``purpose``."""
        return self._generator(purpose, self.replicate)

    def shared(self, purpose: str) -> np.random.Generator:
        """A stream that is the same in every replicate, for a truth that is drawn once."""
        return self._generator(purpose)

    def _generator(self, purpose: str, *more: int) -> np.random.Generator:
        key = (zlib.crc32(self.scenario.encode()), zlib.crc32(purpose.encode()), *more)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


class Row(NamedTuple):
    """One number from one replicate.

    Rows are averaged over replicates into ``<table>.csv``, whose columns are ``scenario, method,
    metric, estimate, mcse, replicates, failed`` and then the names in ``keys``.
    """

    metric: str
    value: float
    table: str = "summary"
    keys: tuple[tuple[str, str | int | float], ...] = ()


Method = Callable[[Any, Mapping[str, Any], np.random.Generator], Iterable[Row]]
"""(one replicate's data, the method's settings, its random stream) -> rows. Raising fails it.

The settings are the section's ``settings`` overlaid with the method's entry in ``methods``.
"""


class Case(NamedTuple):
    """One replicate, as a method gets it: its number, its data and the method's random stream."""

    replicate: int
    data: Any
    rng: np.random.Generator


Attempt = tuple[int, Callable[[], Iterable[Row]]]
"""A replicate's number, and a function that gives its rows or raises the reason for having none."""
