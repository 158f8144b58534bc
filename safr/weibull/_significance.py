"""The outcome of a test."""

from typing import NamedTuple

from scipy import special


class Significance(NamedTuple):
    """A test's statistic, its degrees of freedom, and the chance of one as extreme under the null."""

    statistic: float
    df: int
    p_value: float

    def __repr__(self) -> str:
        degrees = "1 degree" if self.df == 1 else f"{self.df} degrees"
        return f"statistic {self.statistic:.4g} on {degrees} of freedom, p = {self.p_value:.3g}"


def likelihood_ratio(null_nll: float, nll: float, df: int) -> Significance:
    statistic = max(2 * (null_nll - nll), 0.0)
    return Significance(statistic, df, float(special.chdtrc(df, statistic)))


def student(statistic: float, df: int) -> Significance:
    return Significance(float(statistic), df, float(2 * special.stdtr(df, -abs(statistic))))
