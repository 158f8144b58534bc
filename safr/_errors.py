"""The error that safr raises and the warnings that it issues.

Each sets ``__module__``, so that a traceback shows the public name, such as ``safr.DataError``.
"""


class DataError(ValueError):
    """Raised when the data or the options cannot be used. The message names the cause and the fix.

    Examples
    --------
    >>> import pandas as pd, safr
    >>> safr.CatchAtAge(pd.DataFrame({0: [5], 1: [-2]}, index=[2020]))
    Traceback (most recent call last):
    safr.DataError: The count for 2020, age 1 is -2. It must be a number, zero or more.
    """

    __module__ = "safr"


class FitWarning(UserWarning):
    """Issued once for each fit that has a flag, which is a reason not to trust its estimates.

    The fit keeps its flags in ``fit.flags``, and ``fit.summary()`` says what each one means and what to try.

    Examples
    --------
    >>> import warnings, safr
    >>> with warnings.catch_warnings(action="ignore", category=safr.FitWarning):
    ...     fit = safr.fit(safr.datasets.mullet(), selectivity="plateau:4")
    >>> sorted(fit.flags)
    ['at_bound', 'not_separable', 'overdispersed']
    """

    __module__ = "safr"


class DataWarning(UserWarning):
    """Issued when safr may have misread the data, or finds a value that looks wrong.

    The table keeps the same message in its ``warnings``, so that you can read it later.

    Examples
    --------
    >>> import warnings, safr
    >>> with warnings.catch_warnings(action="ignore", category=safr.DataWarning):
    ...     old_fish = safr.datasets.mullet().truncate(ages=(5, None))
    >>> len(old_fish.warnings)
    1
    """

    __module__ = "safr"
