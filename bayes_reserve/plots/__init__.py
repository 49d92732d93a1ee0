"""Every plot in the reports. Each function returns a matplotlib ``Figure``."""

from bayes_reserve.plots.book import total_by_correlation
from bayes_reserve.plots.comparison import bridge, overview
from bayes_reserve.plots.model_fit import (
    holdout,
    predictive_check,
    ranks,
    residual_heat_map,
    residuals,
)
from bayes_reserve.plots.origins import development, effects, ultimates
from bayes_reserve.plots.results import benchmarks, cash_flows, distributions, pp_plot
from bayes_reserve.plots.sensitivity import credibility_path, heat_map, power_profile, tornado
from bayes_reserve.plots.year_end import run_off, waterfall

__all__ = [
    "benchmarks",
    "bridge",
    "cash_flows",
    "credibility_path",
    "development",
    "distributions",
    "effects",
    "heat_map",
    "holdout",
    "overview",
    "power_profile",
    "pp_plot",
    "predictive_check",
    "ranks",
    "residual_heat_map",
    "residuals",
    "run_off",
    "tornado",
    "total_by_correlation",
    "ultimates",
    "waterfall",
]
