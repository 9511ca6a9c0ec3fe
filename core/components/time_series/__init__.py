"""A trend, random walks and seasons over time, on what the components before them leave."""
