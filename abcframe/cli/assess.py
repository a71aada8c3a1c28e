"""`inspect`, `plot`, `predict`, `export` and `calibrate`."""

from abcframe.cli.calibration import calibrate

COMMANDS = (calibrate,)
