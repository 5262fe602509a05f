"""The generator is the normative study's; the scenarios differ."""

from normfield.studies.normative import simulate

__all__ = ["simulate"]
