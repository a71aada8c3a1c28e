"""Observed tables in, run folders in and out."""
