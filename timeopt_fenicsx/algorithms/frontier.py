"""The proof that no earlier time will do.

A unit dual vector bounds the distance from below at every final time, not only at its own. The
frontier follows such bounds from time zero for as long as one of them stays above the radius.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..sweeps.dynamics import Dual, Dynamics, Horizon

KEPT_CERTIFICATES = 32


@dataclass(frozen=True)
class Sample:
    """By how much a bound exceeds the radius at one time, net of its error, and its slope."""

    time: float
    margin: float
    slope: float


@dataclass(eq=False)
class Certificate:
    """A unit dual vector, the time for which it was found, and one that its sweep serves."""

    time: float
    dual: Dual
    served: float


class Frontier:
    """The time up to which no control comes within `radius`.

    Attributes:
        time: That time.
        proof: The certificate that holds at that time, if one has been needed.
        solves: The linear solves that were spent on certificates.
    """

    def __init__(self, dynamics: Dynamics, radius: float, tol: float, time: float = 0.0) -> None:
        self._dynamics, self._radius, self._tol = dynamics, radius, tol
        self._first_margin = dynamics.norm(dynamics.system.offset) - radius
        self._certificates: list[Certificate] = []
        self.time, self.solves = time, 0
        self.proof: Certificate | None = None

    def add(self, time: float, dual: Dual) -> None:
        """Offer a unit dual vector that was found for `time`."""
        self._certificates = [
            *self._certificates[-KEPT_CERTIFICATES:],
            Certificate(time, dual, time),
        ]

    def advance(self, is_far_enough: Callable[[Sample], bool], limit: float) -> bool:
        """Go as far as the certificates allow. True if that is `limit`, or far enough."""
        while self._certificates:
            # The latest of those behind comes first, and then those ahead in their order.
            behind = [each for each in self._certificates if each.time <= self.time]
            ahead = [each for each in self._certificates if each.time > self.time]
            certificate = behind[-1] if behind else min(ahead, key=lambda each: each.time)
            if self._follow(certificate, is_far_enough, limit):
                return True
            if certificate.time > self.time:
                break  # a hole lies before it
            self._certificates.remove(certificate)
        return False

    def _follow(
        self, certificate: Certificate, is_far_enough: Callable[[Sample], bool], limit: float
    ) -> bool:
        """Move along one certificate, up to the first root of its margin."""
        sweeps, speed = self._dynamics.sweeps, self._dynamics.system.speed
        here = self._sample(certificate, self.time)
        start, cap = here.time, float("inf")
        while here.margin > 0:
            limit = min(limit, sweeps.longest_time)
            if here.time >= limit or is_far_enough(here):
                return True
            safe = 0.5 * min(here.margin, self._first_margin) / speed if speed else limit
            step = min(sweeps.spacing(here.time, safe), cap)
            if here.slope < 0:
                step = min(step, 0.995 * here.margin / -here.slope)
            if step <= 0.02 * self._tol * here.time or step < 1e-300:
                break
            covered = here.time - start
            if covered > max(1000 * self._tol * here.time, 50 * step) and cap >= step:
                break  # close to the root, and the next certificate will reach back further
            there = self._sample(certificate, min(here.time + step, limit))
            if _stays_positive(here, there):
                here, cap = there, 4 * step
                self.time, self.proof = float(max(self.time, here.time)), certificate
            elif there.margin < 0 and here.margin / (here.margin - there.margin) > 0.1:
                cap = 0.98 * step * here.margin / (here.margin - there.margin)
            else:
                cap = 0.3 * step
        return False

    def _sample(self, certificate: Certificate, time: float) -> Sample:
        dynamics, dual = self._dynamics, certificate.dual
        if time == 0:
            return Sample(0.0, dynamics.team.total(dual.constants[-1]) - self._radius, 0.0)
        horizon = Horizon(dynamics, dual.expansion, time)
        bound = horizon.bound(dual)
        error = bound.error
        if time > certificate.served and not horizon.is_served:
            # A sweep for a short time may not have carried anything from the observed part to the
            # controls yet, so its terms say nothing of the size of those that it left out.
            error += horizon.truncation * dynamics.system.speed
        if not error <= 0.2 * abs(bound.value - self._radius) < float("inf"):
            before = dynamics.sweeps.solves
            horizon = dynamics.at(time, dual.expansion)
            if horizon.expansion != dual.expansion:
                certificate.dual, certificate.served = horizon.dual(dual.vector), horizon.time
            time, bound = horizon.time, horizon.bound(certificate.dual)
            error = bound.error
            self.solves += dynamics.sweeps.solves - before
        return Sample(time, bound.value - error - self._radius, bound.slope)


def _stays_positive(left: Sample, right: Sample) -> bool:
    """Whether the margin is positive between two samples, if it has no inflection there."""
    if not right.margin > 0:
        return False
    if left.slope < 0 < right.slope:  # a dip, which lies above both tangents
        return left.margin / -left.slope + right.margin / right.slope > right.time - left.time
    return True
