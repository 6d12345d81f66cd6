"""Bring a plan up to date, and say what changed."""
