"""Users' own code: importing it, seeding it, and adapting it to the protocols."""

SCRATCH_VARIABLE = "ABCFRAME_SCRATCH"
"""In a worker, this variable of the environment names a folder that is removed with it."""
