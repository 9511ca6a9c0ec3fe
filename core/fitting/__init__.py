"""Finding good hyperparameters: starting values, one optimisation, and the search over many."""
