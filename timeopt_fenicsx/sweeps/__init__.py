"""Forward and adjoint sweeps: the map from a control to the final state, and its transpose."""
