"""Learning one GP's hyperparameters: its starting point, priors, optimiser and journal."""
