"""The damped Newton step on δ, and its safeguards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

DAMPING = 0.9


@dataclass(frozen=True)
class Trial:
    """One final time at which δ was evaluated.

    Attributes:
        time: The final time.
        distance: The distance of the best control found for it.
        lower_bound: No control comes closer at this time.
        slope: δ′, as far as the inner solve had converged.
        iterations: The inner iterations spent.
        kind: Why this time was tried. `"start"`; `"newton"`; `"damped"` after a step had overshot;
            or `"cover"` in a stretch that no bound had excluded.
    """

    time: float
    distance: float
    lower_bound: float
    slope: float
    iterations: int
    kind: str


@dataclass(frozen=True)
class StepRule:
    """Chooses the next final time to try.

    Attributes:
        scale: A time that is typical of the problem.
        damping: The factor on a step that would pass a known arrival.
        overshoot: How far past the root to aim, relatively, so that one control ends the search.
    """

    radius: float
    scale: float
    damping: float
    overshoot: float

    def next_time(self, trials: Sequence[Trial], lower: float, upper: float) -> tuple[float, str]:
        """A time between the bounds on the optimal time, and the `kind` of its trial."""
        earliest = lower * (1 + self.overshoot)
        reach = max(earliest, self.scale)
        ceiling = min([upper, *(trial.time for trial in trials if trial.time > earliest)])
        behind = [trial for trial in reversed(trials) if trial.time <= earliest]
        if ceiling < upper or not behind:  # no bound covers the way to an earlier trial
            return min(max((earliest + ceiling) / 2, earliest), 2 * reach), "cover"
        last = max(behind, key=lambda trial: trial.time)
        if last.slope >= 0:
            return earliest, "cover"

        delta = last.lower_bound - self.radius
        step, kind = min(-delta / last.slope, 3 * reach), "newton"
        while last.time + step > max(upper / (1 + self.overshoot) * (1 - 1e-15), earliest):
            step, kind = self.damping * step, "damped"
        time = (last.time + step) * (1 + self.overshoot)
        return (time if earliest < time < upper else earliest), kind
