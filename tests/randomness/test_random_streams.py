import math

import numpy as np
import pytest

from pfsgd_runtime import randomness
from pfsgd_runtime.native import LANES, LaneRows, View, jit, lane_rows
from pfsgd_runtime.randomness import (
    STREAM_ROWS,
    fill_antithetic,
    fill_normals,
    seed_lane,
    seed_lanes,
    stream_key,
    uniform_at,
    uniforms,
)
from pfsgd_runtime.randomness.streams import _cartesian, _polar, _two_rows

PURPOSES = ["PLANT_START", "PLANT_NOISE", "SENSOR_NOISE", "FILTER", "PLANNER", "EVALUATION"]


def seeded(key):
    state = View(lane_rows(STREAM_ROWS), LaneRows)
    seed_lanes(state, key)
    return state


def normals(state, rows, scale=1.0, fill=fill_normals):
    out = lane_rows(rows + 1)
    fill(state, View(out, LaneRows), rows, scale)
    assert not out[rows].any()
    return out[:rows]


@jit
def fill_uniforms(state, out, rows):
    for row in range(rows):
        out[row] = uniforms(state)


@jit
def normals_from_bits(rows):
    rows[0], rows[1] = _two_rows(_cartesian(_polar(rows[0])), 1.0)


def xoshiro_words(state, count):
    """The published recurrence, on Python's integers."""

    def rotate(word, bits):
        return (word << bits | word >> 64 - bits) % 2**64

    s = [int(word) for word in state]
    for _ in range(count):
        yield (rotate((s[0] + s[3]) % 2**64, 23) + s[0]) % 2**64
        shifted = (s[1] << 17) % 2**64
        for target, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
            s[target] ^= s[source]
        s[2] ^= shifted
        s[3] = rotate(s[3], 45)


def words_of(state, count):
    lanes = state.array.view(np.uint64).T
    return np.array([list(xoshiro_words(lane, count)) for lane in lanes], dtype=np.uint64).T


def assert_uncorrelated(columns):
    """Squares too, since dependent normals can be uncorrelated."""
    for power in (1, 2):
        correlations = np.corrcoef((columns**power).T) - np.eye(columns.shape[1])
        assert abs(correlations).max() < 5 / math.sqrt(len(columns))


def test_uniforms_are_xoshiro():
    state, out = seeded(1), lane_rows(50)
    expected = ((words_of(state, 50) >> 12) + 0.5) / 2**52
    fill_uniforms(state, View(out, LaneRows), 50)
    np.testing.assert_array_equal(out, expected)


def test_normals_are_box_muller():
    state = seeded(2)
    words = words_of(state, 500)
    radius = np.sqrt(-2 * np.log(((words >> 33) + 0.5) / 2**31)) * (-1.0) ** (words >> 32 & 1)
    angle = np.pi * words.astype(np.uint32).view(np.int32) / 2**32
    found = normals(state, 1000)
    np.testing.assert_allclose(found[::2], radius * np.cos(angle), atol=1e-5)
    np.testing.assert_allclose(found[1::2], radius * np.sin(angle), atol=1e-5)


def test_the_extreme_bits_give_the_far_tail_and_no_nan():
    rows = lane_rows(2)
    rows.view(np.uint64)[0, :3] = 0, 2**32, 2**64 - 1
    normals_from_bits(View(rows, LaneRows))
    np.testing.assert_allclose(rows[0, :3], [6.6604, -6.6604, 0], atol=1e-4)
    assert np.isfinite(rows).all()


@pytest.mark.parametrize(("fill", "lanes"), [(fill_normals, 16), (fill_antithetic, 8)])
def test_moments_and_tails(fill, lanes):
    z = normals(seeded(3), 250_000, 1e-50, fill)[:, :lanes].ravel() * 1e50
    power = np.ones_like(z)
    for expected, variance in [(0, 1), (1, 2), (0, 15), (3, 96), (0, 945), (15, 10170)]:
        power *= z
        assert abs(power.mean() - expected) < 4 * math.sqrt(variance / z.size)
    for level in (0.01, 0.5, 1, 2, 3, 4, 4.5):
        expected = z.size * math.erfc(level / math.sqrt(2)) / 2
        for side in (z > level, z < -level):
            assert abs(side.sum() - expected) < 4 * math.sqrt(expected)


@pytest.mark.parametrize(("fill", "lanes"), [(fill_normals, 16), (fill_antithetic, 8)])
def test_lanes_and_rows_are_independent(fill, lanes):
    assert_uncorrelated(normals(seeded(4), 160_000, fill=fill)[:, :lanes].reshape(-1, 8 * lanes))


def test_antithetic_lanes_mirror_each_other():
    z = normals(seeded(5), 7, fill=fill_antithetic)
    np.testing.assert_array_equal(z[:, 8:], -z[:, :8])


@pytest.mark.parametrize("fill", [fill_normals, fill_antithetic])
def test_fewer_rows_are_a_prefix_and_the_stream_moves_on(fill):
    state = seeded(6)
    longest = normals(state, 8, fill=fill)
    for rows in range(8):
        np.testing.assert_array_equal(normals(seeded(6), rows, fill=fill), longest[:rows])
    assert not np.isin(normals(state, 8, fill=fill), longest).any()


def test_a_lane_depends_on_its_own_key_alone():
    first, second = seeded(7), seeded(8)
    seed_lane(first, 2, 99)
    seed_lane(second, 13, 99)
    one, other = normals(first, 21), normals(second, 21)
    np.testing.assert_array_equal(one[:, 2], other[:, 13])
    np.testing.assert_array_equal(np.delete(one, 2, 1), np.delete(normals(seeded(7), 21), 2, 1))


def test_seeds_runs_and_purposes_are_independent():
    purposes = [getattr(randomness, name) for name in PURPOSES]
    keys = [stream_key(seed, run, p) for seed in range(3) for run in range(5) for p in purposes]
    assert_uncorrelated(np.array([normals(seeded(key), 1000).ravel() for key in keys]).T)


def test_the_first_draws_of_neighbouring_keys_are_independent():
    draws = [[*normals(seeded(key), 2).ravel(), uniform_at(key, 0) - 0.5] for key in range(6000)]
    assert_uncorrelated(np.reshape(draws, (-1, 2 * (2 * LANES + 1))))


def test_keys_do_not_collide_and_every_bit_avalanches():
    small = range(-2, 28)
    assert len({stream_key(key, a, b) for key in small for a in small for b in small}) == 30**3
    for position in range(3):
        for bit in range(63):
            flip = np.eye(3, dtype=np.int64)[position] << bit
            changes = [stream_key(n, 1, 2) ^ stream_key(*([n, 1, 2] ^ flip)) for n in range(32)]
            assert 28 < np.mean([(change % 2**64).bit_count() for change in changes]) < 36


def test_indexed_uniforms_are_uniform_and_independent():
    u = np.array([uniform_at(9, index) for index in range(40_000)])
    assert 0 < u.min() < u.max() < 1
    assert abs(np.sort(u) - np.linspace(0, 1, u.size)).max() < 1.95 / math.sqrt(u.size)
    assert_uncorrelated(u.reshape(-1, 8) - 0.5)
