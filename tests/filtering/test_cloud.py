import numpy as np
import pytest
from filter_models import filtered, full_log, model, readings

from pfsgd_runtime import ComputationError, PfsgdWarning, filter_log
from pfsgd_runtime.filtering.filter import Filter, start_filter, update_filter
from pfsgd_runtime.filtering.particle_filter import resample
from pfsgd_runtime.native import Floats, Host, View
from pfsgd_runtime.system import System


def started(problem, count=1000, seed=0, as_paper=False):
    system = System(problem, ("advance", "log_likelihood", "sensors"))
    system.load_steps(0, 1)
    cloud = Filter(system, Host(), count, as_paper)
    start_filter(cloud, seed)
    return cloud


def feed(cloud, key=0, **columns):
    problem = cloud.sample.system.model
    log, u = full_log(problem, **columns), View(np.zeros(len(problem.controls)), Floats)
    for step, y in enumerate(np.column_stack([log[name] for name in problem.observations]), 1):
        update_filter(cloud, 0, step, problem.dt, u, View(y, Floats), 10_000 * key + step)
    state = cloud.state()
    return state["particles"].T, state["weights"]


def restless(rows):
    """Readings of x that force a resampling at nearly every step."""
    return np.random.default_rng(rows).normal(0, 1.1, rows)


def assert_same(state, other):
    assert state.keys() == other.keys()
    for name in state:
        np.testing.assert_array_equal(state[name], other[name], name)


def test_initial_draws_have_their_distributions():
    x, side, rate, share, *_ = started(model("shapes"), 40_000).state()["particles"].T
    levels, normal = [0.02275, 0.15866, 0.5, 0.84134], [-2, -1, 0, 1]
    np.testing.assert_allclose(
        np.quantile([x, np.log(rate)], levels, axis=1).T, [normal] * 2, atol=0.04
    )
    np.testing.assert_allclose(np.quantile(share, levels), levels, atol=0.01)
    np.testing.assert_allclose(
        [np.mean(side == v) for v in (-1, 0.3, 2)], [0.25, 0.5, 0.25], atol=0.01
    )
    assert abs(np.corrcoef([x, side, np.log(rate), share]) - np.eye(4)).max() < 0.03


@pytest.mark.parametrize("count", [1, 2, 17, 1000, 2049])
def test_systematic_resampling_copies_each_particle_its_share(count):
    cloud, rng = started(model("linear"), count), np.random.default_rng(count)
    for key in range(20):
        weights = rng.random(count) ** rng.choice([1, 50]) * (rng.random(count) < rng.random())
        weights[rng.integers(count)] += 1e-3
        weights, x = weights / weights.sum(), np.arange(3.0 * count).reshape(3, count).T
        cloud.restore(cloud.state() | {"weights": weights, "particles": x})
        cloud.sample.saved[:] = False
        resample(cloud.bootstrap, key)
        copies = np.bincount(cloud.state()["particles"][:, 0].astype(int), minlength=count)
        assert abs(copies - count * weights).max() < 1
        assert not copies[weights == 0].any()


def test_a_spread_whose_square_overflows():
    found = filtered(model("linear", a=-9, q=0), y=np.full(200, np.nan))
    assert found.std[-1, 0] / found.std[0, 0] == pytest.approx(1e199)


def test_threads_change_no_number():
    problem = model("linear", sk=1, r=0.5)
    y = readings(problem, 4, 0)
    one, three = (filtered(problem, particles=250_001, threads=n, y=y) for n in (1, 3))
    for name in "mean", "std", "quantiles", "ess", "log_likelihood":
        np.testing.assert_array_equal(getattr(one, name), getattr(three, name))


@pytest.mark.parametrize("as_paper", [False, True])
def test_a_restored_cloud_continues_alike(as_paper):
    problem = model("linear", sk=1, r=0.1)
    y = readings(problem, 30, 0) + 40 * (np.arange(30) > 14)
    cloud, other = (started(problem, 500, seed, as_paper) for seed in (0, 1))
    for step in range(30):
        other.restore(cloud.state())
        for each in cloud, other:
            feed(each, step, y=y[step : step + 1])
        assert_same(cloud.state(), other.state())


def test_a_state_that_does_not_fit_is_refused():
    cloud = started(model("linear"), 100)
    before = cloud.state()
    for wrong in started(model("linear"), 99).state(), before | {"weights": np.zeros(100)}, {}:
        with pytest.raises(ValueError, match="the filter's"):
            cloud.restore(wrong)
    assert_same(cloud.state(), before)


@pytest.mark.parametrize("r", [0.5, 0.01])
def test_moves_respect_choices_supports_and_agreement(r):
    cloud = started(model("shapes", r=r, spread=0), 2000)
    (_, side, rate, share, m, n), weights = feed(cloud, y=restless(40))
    assert set(side) == {-1, 0.3, 2}
    assert rate.min() > 0 and 0 < share.min() < share.max() < 1
    assert not n.any() and cloud.particles.std[5] == 0
    assert min(len(set(values)) for values in (rate, share, m)) > 1900
    assert np.sqrt(np.cov(np.log(rate), aweights=weights)) == pytest.approx(1, abs=0.3)
    assert cloud.particles.std[3] == pytest.approx(12**-0.5, rel=0.25)
    assert cloud.warnings() == []


def test_modes_form_and_stay_apart():
    cloud = started(model("shapes"), 2000)
    feed(cloud, square=[1.0])
    (*_, m, _), weights = feed(cloud, 1, y=restless(30))
    assert 0.2 < weights @ (m > 0) < 0.8
    assert np.sqrt(weights @ (abs(m) - 1) ** 2) == pytest.approx(0.01, rel=0.3)


def test_a_ring_forms_and_stays_hollow():
    cloud = started(model("shapes"), 4000)
    for key, columns in enumerate([{"radius": [1.0]}, {"y": restless(10)}]):
        (*_, m, n), weights = feed(cloud, key, **columns)
        assert 0.018 < np.sqrt(weights @ (np.hypot(m, n) - 1) ** 2) < (0.022, 0.08)[key]
        assert abs(weights @ (m + 1j * n)) < 0.3


def test_tempering_weighs_hypotheses_rightly():
    cloud = started(model("shapes"), 4000)
    (_, side, *_), weights = feed(cloud, mixed=[0.5])
    values = np.array([-1, 0.3, 2])
    exact = [0.25, 0.5, 0.25] * np.exp(-((0.5 - values) ** 2) / 2) / np.sqrt(2 * np.pi)
    np.testing.assert_allclose(weights @ (side[:, None] == values), exact / exact.sum(), atol=0.04)
    assert cloud.log_likelihood == pytest.approx(np.log(exact.sum()), abs=0.15)


def test_moves_keep_walls_and_conserved_sums():
    (*_, a, _), _ = feed(started(model("edges")), y=restless(40))
    assert 0 <= a.min() < 0.5 and 4.5 < a.max() <= 5 and len(set(a)) > 900
    (*_, a, b), _ = feed(started(model("edges", decay=0.02)), y=restless(40))
    np.testing.assert_allclose(a, (a + b) * 0.99**80, rtol=1e-9)
    (*_, a, _), weights = feed(started(model("edges")), level=[0.0])
    assert a.min() >= 0
    assert weights @ a == pytest.approx(0.02 * np.sqrt(2 / np.pi), rel=0.1)


@pytest.mark.parametrize("doubt", [0.2, 30])
def test_angles_are_averaged_across_the_cut(doubt):
    found = filtered(model("edges", doubt=doubt), particles=4000, bearing=[-3.13])
    prior = 1 / 0.2**2 if doubt < 1 else 0
    exact = np.average([3.1, 2 * np.pi - 3.13], weights=[prior, 100])
    assert abs(np.angle(np.exp(1j * (found.mean[0, 1] - exact)))) < 0.02
    assert found.std[0, 1] == pytest.approx((100 + prior) ** -0.5, rel=0.1)
    middle = (found.quantiles[0, :, 1] - found.mean[0, 1]) / found.std[0, 1]
    np.testing.assert_allclose(middle, [-1.645, -0.674, 0, 0.674, 1.645], atol=0.25)


@pytest.mark.parametrize(
    ("parameters", "size"), [({}, 100), ({"q": 0, "a": 0}, 100), ({"r": 0.01}, -100), ({}, 1e200)]
)
def test_an_outlier_is_named_and_set_aside(parameters, size):
    problem = model("linear", **parameters)
    y, z = readings(problem, 40, 5), np.zeros(40)
    clean = filtered(problem, y=np.where(np.arange(40) == 19, np.nan, y), z=z)
    y[19] += size
    with pytest.warns(PfsgdWarning, match=r"outlier.*'y' at step 20\b"):
        found = filter_log(problem, full_log(problem, y=y, z=z))
    assert len(found.warnings) == 1
    np.testing.assert_array_equal(found.mean, clean.mean)
    if abs(size) == 100:
        assert -np.inf < found.log_likelihood < clean.log_likelihood - 3000
    else:
        assert found.log_likelihood == clean.log_likelihood


@pytest.mark.parametrize(
    ("name", "sensor", "value"),
    [
        ("shapes", "count", 500),
        ("shapes", "heavy", 30),
        ("edges", "count", 1),
        ("edges", "bearing", 0),
    ],
)
def test_outliers_of_every_distribution(name, sensor, value):
    found = filtered(model(name), **{sensor: [np.nan, value]})
    assert len(found.warnings) == 1 and f"{sensor!r} at step 2" in found.warnings[0]
    assert np.isfinite(found.log_likelihood) and found.ess[1] > 999


@pytest.mark.parametrize("jump", [12, 100, -1e5])
def test_a_lasting_jump_is_followed(jump):
    problem = model("linear", a=0, q=0.05)
    y = readings(problem, 60, 6)
    before = filtered(problem, y=y)
    found = filtered(problem, y=y + jump * (np.arange(60) >= 30))
    assert (abs((found.mean - before.mean)[32:, 0] - jump) < 3 * found.std[32:, 0]).all()
    assert found.mean[-1, 0] == pytest.approx(before.mean[-1, 0] + jump, abs=0.5)
    assert "step 31, step 32, step 33." in found.warnings[0]
    assert "widened" in found.warnings[1] and "'y' at step 33." in found.warnings[1]


@pytest.mark.parametrize(
    "offset", [0, 4.5]
)  # at 4.5, the reading is across zero from every particle
def test_a_rare_but_sound_reading_of_a_sharp_sensor_is_no_outlier(offset):
    problem = model("linear", a=1, q=1, r=0.01, offset=offset)
    y = offset + np.tile([5.0, -5.0], 40)
    found = filtered(problem, y=y)
    assert found.warnings == ()
    np.testing.assert_allclose(found.mean[:, 0], y, atol=0.005)


def test_a_jump_in_a_hidden_constant_is_followed():
    problem = model("linear", sk=1, q=0.1)
    y = readings(problem, 200, 7)
    found = filtered(problem, y=y + 60 * (np.arange(200) >= 100))
    assert found.mean[-1, 1] - found.mean[99, 1] == pytest.approx(30, rel=0.1)


def test_a_stuck_sensor_that_no_state_explains_does_no_harm():
    y = restless(30)
    clean, found = (filtered(model("shapes"), y=y, square=[v] * 30) for v in (np.nan, -5))
    np.testing.assert_array_equal(found.mean, clean.mean)
    assert found.warnings[1:] == clean.warnings and "and 25 more" in found.warnings[0]


def test_a_collapse_is_reported_with_advice():
    problem = model("linear", r=0.003).with_settings({"solver.method": "paper"})
    (text,) = filtered(problem, y=[0.1, 0.2]).warnings
    assert "collapsed" in text and "step 1, step 2" in text and "solver.particles" in text


def test_particles_that_become_nan_are_counted():
    cloud = started(model("edges", floor=-1))
    x, weights = feed(cloud, y=[np.nan])
    lost = np.isnan(x[0])
    assert lost.sum() > 100 and not weights[lost].any()
    assert cloud.particles.mean[0] == pytest.approx(x[0, ~lost].mean())
    assert cloud.troubled
    (text,) = cloud.warnings()
    assert text.startswith(f"{lost.sum()} of the particles") and "step 1" in text
    assert not cloud.troubled and cloud.warnings() == []


def test_a_failed_update_changes_nothing():
    cloud = started(model("edges"))
    feed(cloud, y=[1.5])
    before = cloud.state()
    assert cloud.ess < 500
    cloud.sample.system.take_values(model("edges", floor=100))
    feed(cloud, y=[0.0])
    assert cloud.failed and "square root" in cloud.failure()
    assert_same(cloud.state(), before)
    assert cloud.warnings() == []
    with pytest.raises(ComputationError, match=r"every particle at step 1: `sqrt"):
        filtered(model("edges", floor=100), y=[0.0])


@pytest.mark.parametrize("r", [5, 0.3, 0.003])
def test_a_long_healthy_run_gives_no_warning(r):
    problem = model("linear", r=r, a=0.1)
    assert filtered(problem, particles=300, y=readings(problem, 3000, 8)).warnings == ()


@pytest.mark.parametrize(("count", "as_paper"), [(200, False), (3000, False), (200, True)])
def test_an_interrupted_update_is_undone(count, as_paper):
    """Ctrl-C can arrive at any pulse: in rejuvenation, prediction, tempering or weighting."""
    problem = model("linear", sk=1, r=0.01)
    cloud, calm = (started(problem, count, as_paper=as_paper) for _ in range(2))
    for each in cloud, calm:
        feed(each, y=[0.3])
    before, host, pulses = cloud.state(), cloud.sample.host, []

    def interrupt(_):
        pulses.append(None)
        if len(pulses) == patience:
            raise KeyboardInterrupt

    host.progress, host.pulse_work, patience = interrupt, 0.0, 0
    feed(cloud, 1, y=[0.5])
    for patience in np.unique(np.linspace(1, len(pulses), 25).astype(int)):  # noqa: B007
        cloud.restore(before)
        pulses.clear()
        with pytest.raises(KeyboardInterrupt):
            feed(cloud, 1, y=[0.5])
        assert_same(cloud.state(), before)
    for each in cloud, calm:
        feed(each, 1, y=[0.5])
    assert_same(cloud.state(), calm.state())
