import numpy as np
import pytest
from filter_models import filtered
from noise_level_models import noisy_model, solved_log
from noise_level_table import compared
from test_cloud import feed, started


@pytest.mark.parametrize(
    ("name", "r", "particles", "logs", "tolerance"),
    [
        ("walk", 0.05, 1000, 8, 1.3),
        ("walk", 0.01, 1000, 6, 1.6),
        ("velocity", 0.001, 1000, 8, 2),
        ("volatility", 0.01, 1000, 4, 0.3),
    ],
)
def test_a_hidden_noise_level_is_found(name, r, particles, logs, tolerance):
    errors, ratios, likelihoods, _ = compared(name, r, 1, particles, logs)
    assert np.sqrt(np.mean(errors**2)) < tolerance
    assert 0.6 < ratios.mean() < 1.6
    assert abs(likelihoods.mean()) < 2


def test_a_level_at_the_fringe_of_the_particles_is_reported():
    text, *_ = filtered(noisy_model("walk").with_parameters(r=0.01), y=[0, 6]).warnings
    assert "collapsed" in text and "step 2" in text


def test_copies_that_no_noise_has_parted_do_not_pass_for_a_good_sample():
    y, _, std, _ = solved_log("velocity", 0.001, 0)
    cloud = started(noisy_model("velocity").with_parameters(r=0.001), 10_000)
    feed(cloud, y=y)
    assert cloud.particles.std[-1] > 0.5 * std
