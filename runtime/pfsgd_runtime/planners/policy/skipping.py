"""The one rule by which a loop does without gains.

Replanning an open-loop plan amounts to giving it Riccati's gains along its own paths. If that
policy is as good as the best one that a search found, the loop uses open-loop plans.
"""

import math
from collections.abc import Callable

from pfsgd_runtime.native import Floats
from pfsgd_runtime.planners.policy.candidates import (
    adopt,
    excess_costs,
    swept,
    with_riccati_gains,
    without_gains,
)
from pfsgd_runtime.planners.policy.fit import Fit
from pfsgd_runtime.planners.policy.search import SHARE, Found

_NEGLIGIBLE = 0.01  # of what uncertainty costs, or of the spread of the costs if that is less
_UNSTABLE = 10.0  # an open-loop plan is solved to a share of its spread, so that must not be huge


def needs_no_gains(fit: Fit, found: Found, plan_open_loop: Callable[[], Floats | None]) -> bool:
    """After a search. `plan_open_loop` gives the controls, or None if they did not converge."""
    best = found.best
    if fit.paths.host.late or not found.blind_spread <= _UNSTABLE * best.spread < math.inf:
        return False
    controls = plan_open_loop()
    if controls is None or best.spread == 0.0:
        return best.spread == 0.0
    blind = swept(fit, without_gains(fit, controls))
    excess, worst = excess_costs(fit.paths)
    # With no feedback to undo it, noise that a control or a state adds costs that much more.
    replanned = swept(fit, with_riccati_gains(fit, max(blind.spread / best.spread, 1.0)))
    adopt(fit, best)
    allowed = _NEGLIGIBLE * min(abs(found.at_stake), best.spread) + SHARE * fit.least_scale
    # A comparison that rests on one path shows nothing.
    return bool(replanned.cost <= best.cost + allowed and worst <= 0.5 * excess)
