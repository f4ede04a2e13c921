"""How long one solve may go on."""

import logging
import time
from collections.abc import Sequence
from math import inf

from skchoquet._inputs import check_number
from skchoquet._solver.risks import Minorant

# In cells × assets of all the reduced problems together. It takes a few minutes.
MAX_WORK = 1e9
_OVERHEAD = 20_000  # What the smallest of them costs.

log = logging.getLogger("skchoquet.solver")


class Effort:
    """The work and the time that are left, shared by every search of one solve."""

    def __init__(self, time_limit: float) -> None:
        self._time_limit = time_limit
        self.restart()

    def restart(self) -> None:
        self._deadline, self._work = time.monotonic() + self._time_limit, 0.0

    def spend(self, minorants: Sequence[Minorant]) -> None:
        self._work += _OVERHEAD + sum(len(m.caps) * (len(m.linear) + 10) for m in minorants)

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    @property
    def is_spent(self) -> bool:
        return self._work > MAX_WORK or self.seconds_left <= 0

    @property
    def excuse(self) -> str:
        """For a warning that the search stopped short."""
        if not self.is_spent:
            return ""
        return " It reached its limit of work." if self._work > MAX_WORK else " It ran out of time."


def read_effort(options: dict) -> Effort:
    """With the `time_limit` among a user's `solver_params`, if there is one."""
    seconds = options.get("time_limit")
    return Effort(inf if seconds in (None, inf) else check_number(seconds, "time_limit", 0))
