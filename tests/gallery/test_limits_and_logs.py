"""The shipped problems with constraints or a log."""

import pytest

from benchmarks.gallery import heating
from benchmarks.gallery.catalogue import SHIPPED, folder_optima, model_of
from pfsgd_runtime import fit, plan


def test_the_gantry_takes_ipopts_least_time():
    result = plan(model_of("gantry"))
    assert (result.status, result.warnings) == ("converged", ())
    assert result.cost == pytest.approx(folder_optima("constrained")["gantry"]["cost"], rel=1e-5)


def test_the_house_is_recovered_from_its_log():
    found = fit(model_of("heating"), SHIPPED / "heating" / "log.csv")
    assert (found.status, found.warnings) == ("converged", ())
    for name, value in heating.TRUTH.items():
        assert abs(found.estimates[name] - value) < 3 * found.standard_errors[name], name
