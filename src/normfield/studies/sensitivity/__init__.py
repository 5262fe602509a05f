"""The normative study where its assumptions fail, with the extended model beside the others."""

TABLES = ("summary", "detection")
