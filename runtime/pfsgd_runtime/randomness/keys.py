"""Keys name streams of random numbers, so that no result depends on the order of the work.

A key is hashed from the seed and from what the numbers are for:

    run_key = stream_key(seed, run, PLANT_NOISE)
    block_key = stream_key(run_key, step, block)
"""

from typing import Any

import numpy as np

from pfsgd_runtime.native.compiling import jit

PLANT_START, PLANT_NOISE, SENSOR_NOISE, FILTER, PLANNER, EVALUATION = range(1, 7)

# The constants of SplitMix64 (Steele, Lea and Flood), with Stafford's mixer.
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def mix(word: Any) -> Any:
    """A one-to-one map of 64-bit words in which each bit changes about half of the others."""
    word = (word ^ (word >> 30)) * _FIRST
    word = (word ^ (word >> 27)) * _SECOND
    return word ^ (word >> 31)


_mix = jit(mix)


@jit
def hashed(key: Any, index: int) -> Any:
    """Word number `index` of a key's sequence. Nearby keys have unrelated sequences."""
    return _mix(_mix(np.uint64(key) + GOLDEN) + np.uint64(index) * GOLDEN)


@jit
def stream_key(key: int, a: int, b: int) -> int:
    """The key of part (a, b) of what `key` names."""
    return np.int64(hashed(hashed(key, a), b))  # type: ignore[return-value]


@jit
def uniform_at(key: int, index: int) -> float:
    """Number `index` of a key's uniforms, strictly between 0 and 1."""
    return (np.int64(hashed(key, index) >> 12) + 0.5) * 2.0**-52
