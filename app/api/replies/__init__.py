"""Answers and errors, as bytes with a status."""
