"""How a minimisation ended. Compiled code uses the numbers, and users see the names."""

STATUSES = ("converged", "iteration_limit", "time_limit", "stalled", "infeasible", "not_finite")
CONVERGED, ITERATION_LIMIT, TIME_LIMIT, STALLED, INFEASIBLE, NOT_FINITE = range(len(STATUSES))
