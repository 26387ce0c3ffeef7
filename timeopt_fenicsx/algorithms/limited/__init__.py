"""δ for problems with limits, a band, a hold or a `DirichletControl`.

At a fixed final time, a convex programme on a Galerkin model finds the control that comes closest
to the goal. It knows the limits only at a *working set* of cuts, which grows by *exchange*: each
control is surveyed at every node and step, and the worst violations join the set. The programme's
multipliers make the certificate.

The *distance* from the goal is its size plus the most by which it is missed, at the final time or
during the hold. The *size* is the radius, or without one the narrower side of the band. So δ is
the distance less the size, as it is for a ball.
"""
