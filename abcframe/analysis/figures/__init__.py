"""Figures from plain arrays. None needs a display or leaves matplotlib's settings changed."""
