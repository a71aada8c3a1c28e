"""Simulations that are made once and used again."""
