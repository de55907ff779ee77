"""The parts of tempering and rejuvenation, each against NumPy, SciPy or a closed form."""

import functools

import numpy as np
import pytest
from filter_models import filtered, model
from noise_level_models import noisy_model
from scipy import special, stats
from test_cloud import feed, started

from pfsgd_compile import compile_problem
from pfsgd_runtime.filtering.mixture import fit_mixture
from pfsgd_runtime.filtering.moves import sweep
from pfsgd_runtime.filtering.particle_filter import resample
from pfsgd_runtime.filtering.sample import by_particle, into_rows
from pfsgd_runtime.filtering.transform import arrange, find_bounds, locate

COUNT = 4000
COVARIANCE = np.array([[4, 1.5, 0], [1.5, 1, -0.2], [0, -0.2, 0.5]])


def located(problem, x=None):
    """The moves of a filter with these particles, all distinct and all free to move."""
    cloud = started(problem, COUNT)
    if x is not None:
        into_rows(cloud.particles.x, x, x[-1])
    move, cloud.sample.ancestors[:] = cloud.mover.move, np.arange(COUNT)
    move.transform.ranks[:] = 1
    arrange(move.transform)
    locate(move.transform, False)
    find_bounds(move.transform)
    fit_mixture(move.prior, 1)
    return move


def gaussian():
    return np.random.default_rng(0).multivariate_normal([1, -2, 0], COVARIANCE, COUNT)


def test_a_gaussian_is_one_cluster_with_its_cholesky_factor():
    prior = located(model("linear"), x := gaussian()).prior
    assert prior.clusters == 1
    np.testing.assert_allclose(prior.mean[0], x.mean(axis=0))
    np.testing.assert_allclose(prior.factor[:3], np.linalg.cholesky(np.cov(x.T, bias=True)))


@pytest.mark.parametrize("members", [1, 200, 2000])
def test_modes_become_clusters_however_small(members):
    x = gaussian()
    x[:members, 2] += 12 if members > 1 else 300
    labels = by_particle(located(model("linear"), x).prior.labels, COUNT)
    assert len(set(labels[members:])) == len(set(labels[:members])) == 1
    assert labels[0] != labels[-1]


def test_constants_move_on_log_and_logit_scales():
    move = located(model("shapes"))
    x, w = (by_particle(rows, COUNT).T for rows in (move.sample.particles.x, move.transform.w))
    np.testing.assert_allclose(w[2:5], [np.log(x[2]), special.logit(x[3]), x[4]], atol=1e-12)


def test_the_kernel_keeps_the_moments_and_renews_its_share():
    move = located(model("linear"), before := gaussian())
    move.bandwidth = 0.6
    sweep(move, 1)
    after = by_particle(move.sample.particles.x, COUNT)
    np.testing.assert_allclose(np.cov(after.T), np.cov(before.T), rtol=0.06, atol=0.05)
    np.testing.assert_allclose(np.corrcoef(before.T, after.T).diagonal(3), 0.8, atol=0.02)


def test_metropolis_moves_reach_the_tempered_posterior():
    move = located(model("linear", r=1.5), x := gaussian())
    sample, move.power, move.bandwidth = move.sample, 0.5, 0.9
    sample.y[:] = 3, np.nan
    into_rows(sample.fit, stats.norm.logpdf(3, x[:, 0], 1.5), 0.0)
    fit_mixture(move.proposal, 1)
    for key in range(30):
        sweep(move, key)
    gain = COVARIANCE[0] / (4 + 1.5**2 / 0.5)
    found = by_particle(sample.particles.x, COUNT)
    np.testing.assert_allclose(found.mean(axis=0), [1, -2, 0] + 2 * gain, atol=0.1)
    np.testing.assert_allclose(
        np.cov(found.T), COVARIANCE - np.outer(gain, COVARIANCE[0]), atol=0.15
    )


def test_multinomial_resampling_draws_each_particle_independently():
    cloud = started(model("linear"), COUNT, as_paper=True)
    weights = np.tile([0, 1, 3, 4], COUNT // 4)
    cloud.restore(cloud.state() | {"weights": weights / weights.sum()})
    resample(cloud.bootstrap, 0)
    copies = np.bincount(cloud.sample.ancestors, minlength=COUNT).reshape(-1, 4)
    np.testing.assert_allclose(
        [copies.mean(axis=0), copies.var(axis=0)], [[0, 0.5, 1.5, 2]] * 2, rtol=0.15
    )


@functools.cache
def scaling():
    """x sets the noise of z."""
    return compile_problem(
        {
            "time": {"horizon": 1, "steps": 10},
            "states": {"x": "normal(3, 1)", "z": "normal(0, 1)"},
            "noises": ["W"],
            "dynamics": {"dx": 0, "dz": "x*dW"},
            "observations": {"y": "normal(x, 1e-4)"},
        }
    )


def test_a_noise_level_that_is_read_directly_is_not_held():
    found = filtered(scaling(), y=[3.5])
    assert found.warnings == () and found.ess[0] > 300
    assert found.std[0, 0] == pytest.approx(1e-4, rel=0.15)


def test_a_noise_level_outlives_very_many_stages():
    cloud = started(noisy_model("walk").with_parameters(r=1e-12))
    (_, k), _ = feed(cloud, y=[0.2])
    assert len(set(k)) > 200
