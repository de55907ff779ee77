"""Two linear models in statsmodels, fitted by its defaults, with standard errors."""

import warnings
from typing import Any

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel


class _Positive(MLEModel):
    def transform_params(self, unconstrained: Any) -> Any:
        return np.exp(unconstrained)

    def untransform_params(self, constrained: Any) -> Any:
        return np.log(constrained)


class Level(_Positive):
    """The first row measures the initial state."""

    def __init__(self, readings: Any) -> None:
        super().__init__(readings, k_states=1)
        self.initialize_known(np.zeros(1), 100 * np.eye(1))
        self["design"] = self["transition"] = self["selection"] = np.eye(1)

    def update(self, params: Any, **options: Any) -> None:
        q, r = super().update(params, **options)
        self["state_cov", 0, 0], self["obs_cov", 0, 0] = q**2, r**2


class Heaters(_Positive):
    """Two coupled heaters with lagging sensors. `power[k]` acts from row k to the next."""

    def __init__(self, readings: Any, power: Any) -> None:
        super().__init__(readings, k_states=4, k_posdef=2)
        self.initialize_known(np.zeros(4), np.eye(4))
        self["design"], self["selection"], self.power = np.eye(2, 4, 2), np.eye(4, 2), power.T

    def update(self, params: Any, **options: Any) -> None:
        gain1, gain2, tau, couple, lag, q, r = super().update(params, **options)
        own, other = 1 - (1 + couple) / tau, couple / tau
        self["transition"] = np.array(
            [
                [own, other, 0, 0],
                [other, own, 0, 0],
                [1 / lag, 0, 1 - 1 / lag, 0],
                [0, 1 / lag, 0, 1 - 1 / lag],
            ]
        )
        self["state_intercept"] = np.eye(4, 2) * [gain1 / tau, gain2 / tau] @ self.power
        self["state_cov"], self["obs_cov"] = q**2 * np.eye(2), r**2 * np.eye(2)


def fitted(model: MLEModel, start: list[float]) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = model.fit(start, disp=False, maxiter=500)
    assert np.isfinite(result.bse).all()
    return float(result.llf)
