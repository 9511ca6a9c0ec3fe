"""Rows, and what can be told of them without a model: scalings, duplicates, time and splits."""
