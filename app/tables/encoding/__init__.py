"""Turning typed columns into a model's inputs, in training and for every later table."""
