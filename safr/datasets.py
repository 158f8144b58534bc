"""The Queensland sea mullet data, sampled and aged by the Department of Agriculture and Fisheries."""

import pandas as pd

from safr._data.bundled import bundled
from safr._data.table import CatchAtAge

__all__ = ["mullet", "mullet_by_habitat"]


def _from_table(table: pd.DataFrame) -> CatchAtAge:
    table = table.set_index("year")
    return CatchAtAge(table.drop(columns=["catch", "effort"]), table["effort"], table["catch"])


def mullet() -> CatchAtAge:
    """Table 2 of Kienzle, McGilvray and Wang (2015). Catch is in tonnes and effort in boat-days.

    >>> import safr
    >>> safr.datasets.mullet().counts.shape
    (7, 16)
    """
    return _from_table(pd.read_csv(bundled("mullet.csv")))


def mullet_by_habitat() -> CatchAtAge:
    """Table 2 of Kienzle (2016): estuaries and ocean beaches as two fleets, 2007 to 2014.

    >>> import safr
    >>> list(safr.datasets.mullet_by_habitat().fleets)
    ['estuaries', 'ocean']
    """
    habitats = pd.read_csv(bundled("mullet_by_habitat.csv")).groupby("fleet")
    return CatchAtAge.from_fleets({str(n): _from_table(rows.drop(columns="fleet")) for n, rows in habitats})
