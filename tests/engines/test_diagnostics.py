import arviz_stats  # noqa: F401 (it gives xarray the azstats accessor)
import numpy as np
import pytest
import xarray as xr

from bayes_reserve.engines.diagnostics import parameter_table


@pytest.mark.parametrize("draws", [400, 401])
def test_the_measures_are_arvizs_own(draws):
    values = np.random.default_rng(1).standard_normal((4, draws, 6))
    values[..., 1] = values[..., 1].cumsum(axis=1)  # no mixing
    values[0, :, 2] *= 3  # only the folded ranks show this
    values[0, :, 3] += 1
    values[..., 4] = values[..., 4].round(1)  # ties
    values[..., 5] = 1e-20 * np.exp(3 * values[..., 5])
    variable = xr.DataArray(values, dims=("chain", "draw", "k"))
    table = parameter_table({"x": variable}, 4)
    assert table["r_hat"].to_numpy() == pytest.approx(variable.azstats.rhat().to_numpy())
    for method, options in (("bulk", {}), ("tail", {"prob": (0.05, 0.95)})):
        wanted = variable.azstats.ess(method=method, **options).to_numpy()
        assert table[f"ess_{method}"].to_numpy() == pytest.approx(wanted)
    assert (table["r_hat"].iloc[1:4] > 1.05).all()
