"""The families of distributions, one to a file. Generated modules import the log densities."""

from pfsgd_runtime.distributions.binomial import (
    BERNOULLI,
    BINOMIAL,
    bernoulli_logpdf,
    binomial_logpdf,
)
from pfsgd_runtime.distributions.family import SensorFamily
from pfsgd_runtime.distributions.gamma import GAMMA, gamma_logpdf
from pfsgd_runtime.distributions.laplace import LAPLACE, laplace_logpdf
from pfsgd_runtime.distributions.lognormal import LOGNORMAL, lognormal_logpdf
from pfsgd_runtime.distributions.negative_binomial import (
    NEGATIVE_BINOMIAL,
    negative_binomial_logpdf,
)
from pfsgd_runtime.distributions.normal import MULTIVARIATE_NORMAL, NORMAL, normal_logpdf
from pfsgd_runtime.distributions.poisson import POISSON, poisson_logpdf
from pfsgd_runtime.distributions.student_t import STUDENT_T, student_t_logpdf
from pfsgd_runtime.distributions.wrapped_normal import WRAPPED_NORMAL, wrapped_normal_logpdf
from pfsgd_runtime.errors import InputError

__all__ = [
    "bernoulli_logpdf",
    "binomial_logpdf",
    "gamma_logpdf",
    "laplace_logpdf",
    "lognormal_logpdf",
    "negative_binomial_logpdf",
    "normal_logpdf",
    "poisson_logpdf",
    "student_t_logpdf",
    "wrapped_normal_logpdf",
]

SENSORS = {
    "normal": NORMAL,
    "multivariate_normal": MULTIVARIATE_NORMAL,
    "wrapped_normal": WRAPPED_NORMAL,
    "lognormal": LOGNORMAL,
    "student_t": STUDENT_T,
    "laplace": LAPLACE,
    "gamma": GAMMA,
    "poisson": POISSON,
    "negative_binomial": NEGATIVE_BINOMIAL,
    "binomial": BINOMIAL,
    "bernoulli": BERNOULLI,
}


def sensor_family(name: str) -> SensorFamily:
    if name not in SENSORS:
        raise InputError(f"this pfsgd knows no sensor distribution {name!r}; upgrade pfsgd")
    return SENSORS[name]
