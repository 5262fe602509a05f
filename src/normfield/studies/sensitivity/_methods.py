"""The methods are the normative study's."""

from normfield.studies.normative import METHODS

__all__ = ["METHODS"]
