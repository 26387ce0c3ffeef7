"""A problem as matrices, its time grid, and the linear solver."""
