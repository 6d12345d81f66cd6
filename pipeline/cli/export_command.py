"""`export`."""

COMMANDS = ()
