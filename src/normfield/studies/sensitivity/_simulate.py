"""The generator is the normative study's; the scenarios differ."""

from normfield.studies.normative._simulate import simulate

__all__ = ["simulate"]
