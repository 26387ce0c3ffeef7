"""The optimisation methods. They see only `sweeps.dynamics`, and neither UFL nor DOLFINx."""
