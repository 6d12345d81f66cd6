"""The study section of each model."""
