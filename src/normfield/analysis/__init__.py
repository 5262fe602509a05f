"""The workflow's target ``cohort``: the commands as jobs, and the analysis of OASIS-3."""
