"""Series, each a Gaussian process over time with its own kernel, under a prior that they share."""
