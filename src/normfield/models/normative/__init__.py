"""The longitudinal spatial normative model (Korley 2026) and its relatives."""
