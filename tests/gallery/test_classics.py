"""Classical hard problems, planned with no settings, against IPOPT on the same discretisation."""

import pytest

from benchmarks.gallery.catalogue import CLASSICS, folder_optima, model_of
from pfsgd_runtime import plan

OPTIMA = folder_optima("classics")
# One of each kind. `python -m benchmarks.gallery.survey classics` plans them all.
SAMPLE = (
    "fuller",
    "hypersensitive",
    "lee_ramirez",
    "luus_cstr",
    "luus_singular",
    "parking",
    "rayleigh_units",
    "fuel_abs",
    "fuel_norm",
    "reservoirs",
)


def test_every_classic_has_an_optimum_that_a_finer_step_confirms():
    assert set(OPTIMA) == set(CLASSICS)
    for name, entry in OPTIMA.items():
        assert entry["cost_at_a_quarter_step"] == pytest.approx(entry["cost"], 1e-4, 0), name


@pytest.mark.parametrize("name", SAMPLE)
def test_plan_reaches_the_optimum(name):
    result = plan(model_of(name))
    assert result.converged
    assert result.cost == pytest.approx(OPTIMA[name]["cost"], rel=1e-5, abs=0)
