"""The local level model in the `particles` package: its bootstrap filter and its Kalman filter."""

from typing import Any

import numpy as np
import particles
from particles import collectors, kalman, state_space_models

from benchmarks.made_up import DRIFT_STD, SENSOR_STD

# Its first state is the one that is first measured, a step after ours.
_MODEL = kalman.LinearGauss(
    rho=1.0, sigmaX=DRIFT_STD, sigmaY=SENSOR_STD, sigma0=(1 + DRIFT_STD**2) ** 0.5
)


def bootstrap(readings: Any, count: int) -> tuple[float, Any]:
    """The log-likelihood and the means. It resamples systematically, at half the sample size."""
    feynman_kac = state_space_models.Bootstrap(ssm=_MODEL, data=readings)
    smc = particles.SMC(fk=feynman_kac, N=count, collect=[collectors.Moments()])
    smc.run()
    return smc.logLt, [moments["mean"] for moments in smc.summaries.moments]


def exact(readings: Any) -> tuple[float, Any]:
    solved = kalman.Kalman(ssm=_MODEL, data=readings[:, None])
    solved.filter()
    return float(np.sum(solved.logpyt)), [step.mean.item() for step in solved.filt]
