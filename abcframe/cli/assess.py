"""`inspect`, `plot`, `predict`, `export` and `calibrate`."""

COMMANDS = ()
