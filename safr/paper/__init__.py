"""The published results, a repeat of the authors' search, and the model that they compare their method with."""

from safr.paper._figures import compare_figures
from safr.paper._multinomial import fit_multinomial
from safr.paper._printed import printed, printed_point
from safr.paper._replay import hessian_errors, replay
from safr.paper._scorecard import scorecard

__all__ = ["compare_figures", "fit_multinomial", "hessian_errors", "printed", "printed_point", "replay", "scorecard"]
