"""The manual's controller, on a plant that this project did not write."""

import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_runtime import Controller

PAGE = Path(__file__).parents[2] / "docs" / "controller.md"


@pytest.mark.parametrize("seed", range(12))
def test_it_swings_up_and_holds_the_pendulum_from_a_noisy_angle(seed, tmp_path):
    problem = tmp_path / "gym_pendulum.yaml"
    problem.write_text(re.search(r'(?s)"gym_pendulum.yaml"\n(.*?)```', PAGE.read_text("utf-8"))[1])
    controller = Controller(compile_problem(problem), seed=seed)
    plant, noise, angles = gymnasium.make("Pendulum-v1"), np.random.default_rng(seed), []
    plant.reset(seed=seed)
    for _ in range(300):
        (cos, sin, _), *_ = plant.step(controller.act())
        angles.append(np.arctan2(sin, cos))
        controller.observe({"angle": angles[-1] + noise.normal(0, 0.05)})
    assert np.abs(angles[150:]).max() < 0.25
