"""Arrays, BLAS calls and blocks of rows. Nothing here knows of Gaussian processes."""
