"""`convert`."""

COMMANDS = ()
