"""Inputs and target to standard units, and back."""
