"""Cluster counts."""
