"""One Gaussian process on standardised rows: its kernels, objectives and cached factors."""
