"""`Budget`: when a planner must be told to stop, for its answer to arrive in time."""

_LEAST, _MOST = 0.15, 0.75  # shares of the budget that are held back
_SAFETY, _FADING = 1.25, 0.98  # on the longest recent delay; and on that, at each late step


class Budget:
    """A planner finishes the evaluation in hand before it stops, so that time is held back."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self._delay = seconds, 0.0

    def allowance(self) -> float:
        reserve = max(_SAFETY * self._delay, _LEAST * self.seconds)
        return self.seconds - min(reserve, _MOST * self.seconds)

    def note_delay(self, seconds: float) -> None:
        """The planner answered this long after it was told to stop."""
        self._delay = max(min(seconds, self.seconds), _FADING * self._delay)
