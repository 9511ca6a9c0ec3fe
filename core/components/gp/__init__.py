"""The sparse or exact Gaussian process as a component, and its entries in a model file."""
