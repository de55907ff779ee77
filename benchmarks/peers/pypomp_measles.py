"""A measles outbreak in pypomp, fitted by iterated filtering (IF2)."""

from typing import Any

import jax
import jax.numpy as jnp
import pandas as pd
import pypomp as pp
from jax.scipy.special import expit, logit
from jax.scipy.stats import nbinom

POPULATION, SUSCEPTIBLE, RECOVERY, SIZE, SUBSTEPS = 40_000, 2500.0, 0.5, 10, 7


# pypomp finds each argument by its name, and wants them all.
def _initial(theta_: Any, key: Any, covars: Any, t0: Any) -> Any:
    return {"S": SUSCEPTIBLE, "I": 2.0, "H": 0.0}


@pp.vectorized
def _step(X_: Any, theta_: Any, key: Any, covars: Any, t: Any, dt: Any) -> Any:
    ill = jnp.maximum(X_["I"], 0)
    means = theta_["beta"] * jnp.maximum(X_["S"], 0) * ill / POPULATION * dt, RECOVERY * ill * dt
    noise = jax.random.normal(key, (2, *jnp.shape(ill)))
    caught, recovered = (mean + jnp.sqrt(mean) * noise[k] for k, mean in enumerate(means))
    return {"S": X_["S"] - caught, "I": X_["I"] + caught - recovered, "H": X_["H"] + recovered}


def _density(Y_: Any, X_: Any, theta_: Any, covars: Any, t: Any) -> Any:
    mean = theta_["rho"] * jnp.maximum(X_["H"], 0) + 1e-3
    return nbinom.logpmf(Y_["cases"], SIZE, SIZE / (SIZE + mean))


class Measles:
    def __init__(self, cases: Any, start: dict[str, float]) -> None:
        self.start = start
        self.model = pp.Pomp(
            ys=pd.DataFrame({"cases": cases}, index=1.0 + pd.RangeIndex(len(cases)), dtype=float),
            theta=pp.PompParameters(start),
            statenames=["S", "I", "H"],
            t0=0.0,
            rinit=_initial,
            rproc=_step,
            dmeas=_density,
            nstep=SUBSTEPS,
            accumvars=["H"],
            par_trans=pp.ParTrans(
                lambda p: {"beta": jnp.log(p["beta"]), "rho": logit(p["rho"])},
                lambda p: {"beta": jnp.exp(p["beta"]), "rho": expit(p["rho"])},
            ),
        )

    def fitted(self, particles: int, iterations: int, seed: int) -> dict[str, float]:
        walk = pp.RWSigma(dict.fromkeys(self.start, 0.02)).geometric_cooling(0.5)
        start = pp.PompParameters(self.start)
        self.model.mif(particles, iterations, walk, key=jax.random.key(seed), theta=start)
        last = self.model.traces().iloc[-1]
        return {name: float(last[name]) for name in self.start}
