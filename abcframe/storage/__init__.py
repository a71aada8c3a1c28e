"""Run files and observed tables in; run folders in and out."""
