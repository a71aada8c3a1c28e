"""Data sets: what their numbers mean, and how a simulation is matched to the observed one."""
