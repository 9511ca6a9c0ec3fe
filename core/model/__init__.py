"""A trained model: its members, predictive distribution, scores and stored state."""
