"""Progress lines for people."""

from __future__ import annotations

import os
import sys
from contextlib import suppress

from ..algorithms.budget import Bounds, Budget
from ..algorithms.evaluation import Trial
from ..base.parallel import Team

_CLEAR_LINE = "\r\x1b[K"


class Progress:
    """Prints from rank 0: one line a trial, and a status that a terminal shows in place."""

    def __init__(self, budget: Budget, radius: float) -> None:
        self._budget, self.radius = budget, radius
        # Open MPI gives each rank a terminal, wherever the output goes.
        self._on_terminal = sys.stdout.isatty() and "OMPI_COMM_WORLD_SIZE" not in os.environ
        self._shown = 0.0

    def iteration(self, bounds: Bounds) -> None:
        """Show the status, unless it is still fresh."""
        if self._budget.seconds - self._shown > (0.2 if self._on_terminal else 10.0):
            self._show(bounds, "", end="" if self._on_terminal else "\n")

    def trial(self, trial: Trial) -> None:
        """Show a final time that is done with."""
        self._show(trial, f"  {trial.kind}", end="\n")

    def close(self) -> None:
        """Take the status off a terminal."""
        if self._on_terminal:
            self._write(_CLEAR_LINE)

    def _show(self, at: Bounds, note: str, end: str) -> None:
        self._shown = self._budget.seconds
        low, high = max(at.lower_bound, 0.0) - self.radius, at.distance - self.radius
        self.close()
        self._write(
            f"{self._shown:7.1f} s  iteration {self._budget.iterations:5d}  time {at.time:<12.9g}"
            f"  {low:9.2e} <= delta <= {high:9.2e}{note}{end}"
        )

    def _write(self, text: str) -> None:
        say(self._budget.team, text)


def say(team: Team, text: str) -> None:
    """Print from rank 0."""
    # Ranks do not agree on when to print, so a closed pipe or a full disk must not raise here.
    if team.is_root:
        with suppress(OSError):
            print(text, end="", flush=True)
