"""The time-series component of model format 2. Stored models use it, and no new one does."""
