"""Users' files in, a cohort out."""
