"""Choosing a model: strategies propose candidates, and validation judges and combines them."""
