"""Choosing a model: the plan, the splits, candidates, their optimiser, and mixing."""
