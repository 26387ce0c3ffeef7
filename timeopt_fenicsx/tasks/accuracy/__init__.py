"""The error that the steps and the mesh leave: estimating it, and refining until it is small."""
