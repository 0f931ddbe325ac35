"""`entrowatch.find_changes`: lasting change in a pandas Series of daily values."""

from datetime import date, datetime
from typing import TYPE_CHECKING, Any

from ...stream.days.changes import DailySeries
from ...stream.errors import EntrowatchError

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("kind", "since", "percent", "low", "high", "found", "days_needed")


def find_changes(series: "pd.Series", split: date | str | None = None) -> "pd.DataFrame":
    """Look for a lasting change in one person's daily values.

    It looks for a step and for a steady slope, and allows for one day's likeness to the next. Its error rates hold
    for one series that is looked at every day. Several series, such as one for each lead, find more by chance.

    Parameters
    ----------
    series : pandas.Series
        Values by date. Days may be missing or NaN, and several values on one date count as their median.
    split : date or str, optional
        Also compare the days from this date on with those before. Choose it without looking at the values.

    Returns
    -------
    pandas.DataFrame
        A row for each test, by `kind`: "step", "slope" and, if asked for, "split". `since` is when the change began.
        `percent` is its size by now, with the 95% interval `low` to `high`, and `found` says whether it stands out
        from chance. With too few days these are empty or False, and `days_needed` says how many more it takes.

    Examples
    --------
    >>> import pandas as pd
    >>> values = pd.Series([1.0, 1.04, 0.96] * 7 + [0.8, 0.83, 0.77] * 3, pd.date_range("2026-02-10", periods=30))
    >>> step = find_changes(values).iloc[0]
    >>> step["kind"], f"{step.since:%d %B}", round(step.percent), bool(step.found)
    ('step', '03 March', -20, True)
    """
    import pandas as pd

    if not isinstance(series, pd.Series):
        raise EntrowatchError(f"series must be a pandas Series of values by date, not a {type(series).__name__}.")
    try:
        values = series.to_numpy(float, na_value=float("nan"))
    except (TypeError, ValueError) as error:
        raise EntrowatchError(f"The series must hold numbers: {error}.") from None
    dates = [_as_date(label, "The series' index") for label in series.index]
    daily = DailySeries(pd.Series(values, dates, float).groupby(level=0).median().to_dict())  # pyright: ignore
    changes = daily.changes() + ([] if split is None else [daily.split(_as_date(split, "split"))])
    table = pd.DataFrame([{column: getattr(change, column) for column in COLUMNS} for change in changes])
    return table.assign(since=pd.to_datetime(table["since"]))


def _as_date(value: Any, name: str) -> date:
    import numpy as np
    import pandas as pd

    try:
        moment = value.to_timestamp() if isinstance(value, pd.Period) else value
        moment = pd.Timestamp(moment) if isinstance(moment, str | np.datetime64) else moment
    except (ValueError, OverflowError):
        moment = None
    if moment is pd.NaT or not isinstance(moment, date):
        raise EntrowatchError(f"{name} must give dates, such as 2026-03-01, not {value!r}.")
    return moment.date() if isinstance(moment, datetime) else moment
