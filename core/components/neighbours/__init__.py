"""A nearest-neighbour GP on the residuals of a sparse one."""
