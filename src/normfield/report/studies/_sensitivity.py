"""The sensitivity study is drawn as the normative one is."""

from normfield.report.studies._normative import outputs as draw

__all__ = ["draw"]
