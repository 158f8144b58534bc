"""Direct Survival Analysis (Ferrandis and Hernández 2007), which fits Weibull lifetimes to surveys and landings.

The probability of surviving to age t is exp(−Z·t^alpha). Here Z and M are coefficients of total and natural mortality,
and they are rates per year only when the shape alpha is 1. The curve that is fitted to all the cohorts together is
called the baseline. Equation numbers refer to Ferrandis and Hernández (2007).
"""

from safr.weibull._ages import ages_from_key, ages_from_lengths, swept_area_weights
from safr.weibull._cohorts import Cohorts
from safr.weibull._fit import WeibullFit, empirical_survival, fit, scan_intervals
from safr.weibull._landings import Landings, link_landings
from safr.weibull._simulate import simulate
from safr.weibull._survival import Survival, natural_coefficient

__all__ = [
    "Cohorts",
    "Landings",
    "Survival",
    "WeibullFit",
    "ages_from_key",
    "ages_from_lengths",
    "empirical_survival",
    "fit",
    "link_landings",
    "natural_coefficient",
    "scan_intervals",
    "simulate",
    "swept_area_weights",
]
