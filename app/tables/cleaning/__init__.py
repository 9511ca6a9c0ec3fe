"""Finding what would mislead a model: coded missing values, rows of totals, and leakage."""
