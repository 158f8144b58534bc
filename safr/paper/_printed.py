"""The values that the manuscript, the journal article and the authors' other records print."""

import pandas as pd

from safr._data.bundled import bundled
from safr._data.checks import listed
from safr._errors import DataError

# Each table, and how many of its columns label the rows.
_TABLES = {
    "figures": 3,
    "table3": 1,
    "tables4_5": 2,
    "table6": 1,
    "journal_estimates": 1,
    "journal_models": 1,
    "archived_run": 2,
    "slides": 1,
}

#: Printed to one figure, as 0.002. The chapter "Sea mullet" recovers the next figure from Table 3.
S1 = 0.0015


def printed(table: str) -> pd.DataFrame:
    """A table of published values, to compare with those that safr computes.

    Parameters
    ----------
    table
        The name of the table. The manuscript's are ``"table3"``, ``"tables4_5"``, ``"table6"`` and ``"figures"``. The
        journal article's are ``"journal_estimates"`` and ``"journal_models"``. ``"slides"`` has the values in the
        slides, and ``"archived_run"`` has the author's archived simulations.

    Examples
    --------
    >>> import safr
    >>> print(safr.paper.printed("table6").loc["M", "weighted"])
    0.319
    """
    if table not in _TABLES:
        raise DataError(f"There is no printed table {table!r}. There are {listed(_TABLES)}.")
    values = pd.read_csv(bundled(f"{table}.csv"), index_col=list(range(_TABLES[table])))
    if table == "table3":
        return values.rename(columns=int).rename_axis(columns="age")
    return values


def printed_point(analysis: str) -> dict[str, float]:
    """The published estimates, as a dictionary that you can pass to ``safr.fit(selectivity="free", fixed=…)``.

    The selectivity s1 is given as 0.0015. The manuscript rounds it to 0.002, but the next digit can be recovered from
    its Table 3.

    Parameters
    ----------
    analysis
        ``"weighted"`` or ``"unweighted"`` for the manuscript's Table 6, or ``"journal"`` for model 2 of the journal
        article.

    Examples
    --------
    >>> import safr
    >>> safr.paper.printed_point("weighted")["M"]
    0.319
    """
    if analysis == "journal":
        values = printed("journal_estimates")["estimate"]
    elif analysis in ("weighted", "unweighted"):
        values = printed("table6")[analysis].rename({"q_e5": "q"})
        values["q"] *= 1e-5
    else:
        raise DataError(f"There is no printed analysis {analysis!r}. Use weighted, unweighted or journal.")
    return {str(name): float(value) for name, value in values.items()} | {"s1": S1}
