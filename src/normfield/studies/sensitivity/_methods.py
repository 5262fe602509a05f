"""The methods are the normative study's."""

from normfield.studies.normative._methods import METHODS

__all__ = ["METHODS"]
