"""Trial steps of a few particles, which show how the model's noise acts here and now.

The compiler cannot say: noise may be switched off by a parameter, a control or the state itself.
"""

import math

from pfsgd_runtime.filtering.sample import Sample, copy_rows, value_of
from pfsgd_runtime.native import (
    LANES,
    LaneRows,
    Struct,
    any_lane,
    as_floats,
    is_finite,
    jit,
    lane_rows,
    splat,
    total,
    where,
)
from pfsgd_runtime.randomness.streams import STREAM_ROWS, fill_normals

_FEWEST_STEPS, _MOST_STEPS = 3, 8  # three let noise reach a state through two others
_FELT = 0.01  # of a state's spread: less noise than this is a guard's, such as sqrt(x + 1e-12)
_ROUNDING = 1e-14


class Probe(Struct):
    """Blocks 0 and 1 of `x` start as the same 16 particles. Seed `stream` before use."""

    sample: Sample
    stream: LaneRows
    x: LaneRows
    dW: LaneRows
    fit: LaneRows

    def __init__(self, sample: Sample) -> None:
        x, dW = lane_rows(4, sample.system.states), lane_rows(4, sample.system.noises)
        super().__init__(sample=sample, stream=lane_rows(STREAM_ROWS), x=x, dW=dW, fit=lane_rows(2))


@jit
def _pick(probe: Probe) -> None:
    particles = probe.sample.particles
    for j in range(probe.sample.system.states):
        for lane in range(LANES):
            as_floats(probe.x)[j, lane] = value_of(particles.x, lane * particles.count // LANES, j)
        probe.x[1, j] = probe.x[0, j]


@jit
def run_pair(probe: Probe, steps: int, noise: float) -> None:
    """Take integrator steps on both blocks, repeating the step in hand, with scaled noise."""
    sample, system = probe.sample, probe.sample.system
    spread = noise * math.sqrt(sample.dt / system.substeps)
    for k in range(steps):
        T = system.T[sample.row * system.substeps + k % system.substeps :]
        fill_normals(probe.stream, probe.dW, 2 * system.noises, spread)
        system.advance(2, system.P, T, sample.U, probe.dW, probe.x)


@jit
def part_copies(probe: Probe, steps: int) -> None:
    """Leave in row j of `x` the variance of state j between copies after so many steps."""
    taken, x = min(max(steps, _FEWEST_STEPS), _MOST_STEPS), probe.x
    _pick(probe)
    run_pair(probe, taken * probe.sample.system.substeps, 1.0)
    for j in range(probe.sample.system.states):
        squares = (x[0, j] - x[1, j]) * (x[0, j] - x[1, j])
        x[j] = (
            total(where(squares < math.inf, squares, 0.0)) / (2 * LANES) * max(steps / taken, 1.0)
        )


@jit
def is_crossed(probe: Probe, j: int, bound: float) -> bool:
    """Whether noise acts on particles that stand on this bound, or takes them to both its sides."""
    sample, x = probe.sample, probe.x
    _pick(probe)
    x[0, j] = x[1, j] = bound
    run_pair(probe, 1, 1.0)
    if any_lane(abs(x[0, j] - x[1, j]) > _FELT * sample.particles.std[j]):
        return True
    run_pair(probe, _FEWEST_STEPS * sample.system.substeps, 1.0)
    return any_lane((x[0, j] - bound) * (x[1, j] - bound) < 0)


@jit
def hidden_influence(probe: Probe, j: int) -> float:
    """How much another value of state j changes the noise in other states, over their variance.

    It is zero for a state that the readings depend on, since they show it directly.
    """
    sample, system, x, dW = probe.sample, probe.sample.system, probe.x, probe.dW
    _pick(probe)
    for lane in range(LANES):
        as_floats(x[1:])[j, lane] = as_floats(x)[j, LANES - 1 - lane]
    T = system.sensor_T[sample.row :]
    system.log_likelihood(2, system.P, T, sample.U, x, sample.y, probe.fit)
    if any_lane(probe.fit[0] != probe.fit[1]):
        return 0.0
    # Blocks 0 and 1 get the same noise, and their copies 2 and 3 get none.
    copy_rows(x, x[2:], 2 * system.states)
    fill_normals(probe.stream, dW, system.noises, math.sqrt(sample.dt / system.substeps))
    for n in range(system.noises):
        dW[1, n], dW[2, n], dW[3, n] = dW[0, n], splat(0.0), splat(0.0)
    system.advance(4, system.P, system.T[sample.row * system.substeps :], sample.U, dW, x)
    influence = 0.0
    for i in range(system.states):
        change = (x[0, i] - x[2, i]) - (x[1, i] - x[3, i])
        real = is_finite(change) & (abs(change) > _ROUNDING * (abs(x[0, i]) + abs(x[1, i])))
        if i != j and sample.particles.std[i] > 0:
            change = where(real, change / sample.particles.std[i], 0.0)
            influence += total(change * change) * system.substeps / LANES
    return influence
