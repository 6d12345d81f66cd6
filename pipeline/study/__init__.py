"""The study file: its schema, and reading it with overrides."""

from pipeline.study.loading import Study, StudyError, parse_override, read_study

__all__ = ["Study", "StudyError", "parse_override", "read_study"]
