"""A module as contract 2 first wrote it: an implicit step, inputs, a reset and a constraint."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

from pfsgd_compile.inspection import check_derivatives
from pfsgd_runtime import InputError, filter_log, load_model, plan

FEED = np.array([2, 2, 1, 0, 0, 1, 2, 3.0])


@pytest.fixture(scope="module")
def model():
    return load_model(Path(__file__).parent / "contract-2.py.txt")


def levels(inflow):
    """The Lobatto IIIC steps, solved by SciPy."""

    def residual(z, x, q):
        first, second = (q - 2 * z**2) / 8
        return x - z + [first - second, first + second]

    x = [1.0]
    for q in inflow:
        x.append(optimize.fsolve(residual, [x[-1]] * 2, (x[-1], q), xtol=1e-11)[1])
    return np.array(x)


def test_it_filters_a_log_in_its_own_layout(model):
    x, counts = levels(FEED), np.array([2, 1])
    log = {"minute": 15 * np.arange(1, 9), "level": x[1:], "feed": FEED, "u": np.zeros(8)}
    made = FEED.reshape(2, 4).sum(axis=1) / 4 - np.diff(x[::4])
    expected = 8 * stats.norm.logpdf(0, 0, 0.1) + stats.poisson.logpmf(counts, made).sum()
    batches = np.where(np.arange(8) % 4 == 3, counts.repeat(4), np.nan)
    assert filter_log(model, log | {"batch": batches}).log_likelihood == pytest.approx(expected)
    assert dict(model.free) == {"k": ("k", 0, np.inf)}


def test_it_plans_within_its_constraint(model):
    result = plan(model, inputs={"feed": FEED})
    x = levels(FEED + result.controls[:, 0])
    assert result.converged
    assert result.states[:, 0] == pytest.approx(x)
    assert x.min() == pytest.approx(0.9, abs=1e-4)


def test_its_derivatives_and_its_checks_hold(model):
    assert [each for each in check_derivatives(model) if not each.passed] == []
    with pytest.raises(InputError, match="std of `y` is negative"):
        model.with_parameters(r=-1)
