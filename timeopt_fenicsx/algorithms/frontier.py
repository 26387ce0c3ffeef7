"""The proof that no earlier time will do.

A certificate bounds δ from below at every final time, not only at its own. The frontier follows
such bounds from time zero for as long as one of them stays positive.
"""

from __future__ import annotations

from collections.abc import Callable

from .evaluation import Certificate, Evaluator, Sample

# Stop short of the root of a sample's tangent. Any value below 1 keeps the proof.
TANGENT_SHARE = 0.995

# The other constants bear only on speed and memory.
KEPT_CERTIFICATES = 32
SHORTEST_STEP = 0.02  # of the tolerance: a shorter step hardly narrows the bounds
# Leave a certificate once it has covered this many tolerances and this many times its next step.
# It is then close to its root, and the next certificate will reach back further than that.
ENOUGH_TOLERANCES, ENOUGH_STEPS = 1000, 50
# After a step that held, allow a longer one. After one that failed, aim short of the secant's
# root, unless that lies in the first tenth of the step, where the secant is a poor guide.
GROWTH, SECANT_SHARE, NEAREST_SECANT_ROOT, RETREAT = 4.0, 0.98, 0.1, 0.3


class Frontier:
    """The time up to which no control arrives.

    Attributes:
        time: That time.
        proof: The certificate that holds at that time, if one has been needed.
    """

    def __init__(self, evaluator: Evaluator, tol: float, time: float = 0.0) -> None:
        self._evaluator, self._tol = evaluator, tol
        self._certificates: list[Certificate] = []
        self.time = time
        self.proof: Certificate | None = None

    def add(self, certificate: Certificate) -> None:
        """Offer a certificate."""
        self._certificates = [*self._certificates[-KEPT_CERTIFICATES:], certificate]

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
        here = certificate.sample(self.time)
        start, cap = here.time, float("inf")
        while here.margin > 0:
            limit = min(limit, self._evaluator.times.longest_time)
            if here.time >= limit or is_far_enough(here):
                return True
            step = min(self._evaluator.spacing(here.time, here.margin), cap, limit)
            if here.slope < 0:
                step = min(step, TANGENT_SHARE * here.margin / -here.slope)
            is_to_own_time = certificate.is_peaked and here.time < certificate.time <= min(
                here.time + step, limit
            )
            if not is_to_own_time and step <= max(SHORTEST_STEP * self._tol * here.time, 1e-300):
                break
            enough = max(ENOUGH_TOLERANCES * self._tol * here.time, ENOUGH_STEPS * step)
            if here.time - start > enough and cap >= step and not is_to_own_time:
                break
            end = certificate.time if is_to_own_time else min(here.time + step, limit)
            there = certificate.sample(end)
            if _stays_positive(here, there):
                here, cap = there, GROWTH * step
                self.time, self.proof = float(max(self.time, here.time)), certificate
            else:
                cap = min(step, end - here.time) * _retreat(here, there)
        return False


def _retreat(left: Sample, right: Sample) -> float:
    """The share of a failed step to try next."""
    secant_root = left.margin / (left.margin - right.margin) if right.margin < 0 else 0.0
    return SECANT_SHARE * secant_root if secant_root > NEAREST_SECANT_ROOT else RETREAT


def _stays_positive(left: Sample, right: Sample) -> bool:
    """Whether the margin is positive between two samples, if it has no inflection there."""
    if not right.margin > 0:
        return False
    if left.slope < 0 < right.slope:  # a dip, which lies above both tangents
        return left.margin / -left.slope + right.margin / right.slope > right.time - left.time
    return True
