"""The boxes of the manuscript's three figures, beside those of a study of our own."""

import pandas as pd

from safr._errors import DataError
from safr.paper._printed import printed

_QUARTILES = {0.25: "our_lower_quartile", 0.5: "our_median", 0.75: "our_upper_quartile"}
_BOX = ["figure", "fish", "strategy", "truth"]


def _plotted_values(study: pd.DataFrame) -> pd.DataFrame:
    """What each fit adds to each figure, and the box that it falls in."""
    fits = pd.DataFrame({"fish": study["size"], "strategy": study["strategy"]})
    natural = fits.assign(figure=1, truth=study["true_M"].round(1), value=study["M"])
    catchability = fits.assign(figure=2, truth=(study["true_q"] * 1e4).round(), value=study["q"] * 1e4)
    difference = fits.assign(figure=3, value=study["nll"] - study["true_nll_by_year"])
    return pd.concat([natural, catchability, difference])


def compare_figures(study: pd.DataFrame) -> pd.DataFrame:
    """Compare the results of a simulation study with the box plots in the manuscript's Figures 1 to 3.

    Figure 1 groups the estimates of M by the true M, rounded to 0.1. Figure 2 groups the estimates of q × 10⁴ by the
    true value, rounded to a whole number. Figure 3 shows the fitted −log L minus the −log L of a multinomial model that
    uses each year's true proportions at age.

    Parameters
    ----------
    study
        The result of :func:`safr.run_study`, whose defaults are the manuscript's design. Every row is used.

    Returns
    -------
    DataFrame
        A row for each published box for which the study has fits. ``lower_quartile``, ``median`` and ``upper_quartile``
        are the published values, and the columns that begin with ``our_`` are from the study. ``inside`` says whether
        the study's median lies within the published box.

    Examples
    --------
    >>> import safr
    >>> study = safr.run_study(ages=[12], cohorts=[25], sizes=[500], populations=20, n_jobs=1)
    >>> boxes = safr.paper.compare_figures(study)
    >>> boxes.query("figure == 3")["strategy"].tolist()
    ['whole', 'fixed', 'weighted']
    """
    if not isinstance(study, pd.DataFrame) or "true_nll_by_year" not in study:
        raise DataError("compare_figures takes the table that safr.run_study returns.")
    values = _plotted_values(study).groupby(_BOX, dropna=False)["value"]
    ours = pd.DataFrame({name: values.quantile(level) for level, name in _QUARTILES.items()})
    boxes = printed("figures").reset_index().merge(ours.reset_index(), on=_BOX)
    boxes["inside"] = boxes["our_median"].between(boxes["lower_quartile"], boxes["upper_quartile"])
    return boxes
