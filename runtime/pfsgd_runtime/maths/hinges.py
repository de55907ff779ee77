"""The smooth hinge of a penalty with a barrier: see `pfsgd_runtime.optimise.lagrangian`."""

from typing import Any

from pfsgd_runtime.maths.exponential import log
from pfsgd_runtime.maths.stable import _choose, _on_both
from pfsgd_runtime.native.primitives import sqrt


@_on_both
def hinge(x: Any, softness: Any) -> Any:
    """The positive root e of e (e - x) = softness, which tends to max(x, 0)."""
    larger = 0.5 * (abs(x) + sqrt(x * x + 4 * softness))
    return _choose(x > 0, larger, softness / larger)


@_on_both
def hinge_area(x: Any, softness: Any) -> Any:
    """An integral of `hinge` by x, which tends to max(x, 0)^2 / 2."""
    excess = hinge(x, softness)
    return 0.5 * excess * excess + softness * (log(excess) - 1)
