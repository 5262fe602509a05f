"""Asking a model for all that its report shows. ``normfield.report`` then draws it."""
