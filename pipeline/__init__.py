"""The study, its tables, the stages and the command line."""
