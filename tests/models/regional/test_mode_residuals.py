import numpy as np

from tests.support import grid_model, wind_grid
from xwindgen import stats


def test_the_leading_modes_of_the_fitted_record_have_uniform_independent_residuals():
    def worst_p_value(record):
        residual = grid_model().weathergen.residuals(record).residual
        assert residual.dims == ("time", "leading_mode_number")
        assert residual.isel(time=0).isnull().all()
        checks = stats.uniformity_test(residual), stats.auto_dependence(residual, 1)
        return min(check.p_value.min() for check in checks)

    assert worst_p_value(wind_grid()) > 1e-4 > worst_p_value(wind_grid(memory=0.5))


def test_a_record_without_values_has_no_residuals():
    assert grid_model().weathergen.residuals(wind_grid() * np.nan).residual.isnull().all()
