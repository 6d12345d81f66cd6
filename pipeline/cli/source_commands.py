"""`init` and `refresh`."""

COMMANDS = ()
