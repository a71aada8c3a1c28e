"""Checks of a set-up that need simulations of their own: inspect, predict and calibrate."""
