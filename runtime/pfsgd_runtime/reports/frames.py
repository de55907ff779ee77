"""Results as pandas frames."""

from typing import Any

import numpy as np

from pfsgd_runtime.reports.kinds import Reportable
from pfsgd_runtime.reports.series import series_of


def to_frame(result: Reportable) -> Any:
    """A row for each time, and columns such as ("states", "x"). NaN where there is no value."""
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("to_frame needs pandas; install it with: pip install pandas") from None

    series = series_of(result)
    times = max((each.t for each in series.values()), key=len)
    blocks = []
    for each in series.values():
        block = np.full((len(times), len(each.names)), np.nan)
        first = np.searchsorted(times, each.t[0]) if len(each.t) else 0
        block[first : first + len(each.t)] = each.values
        blocks.append(block)
    labels = [(key, name) for key, each in series.items() for name in each.names]
    columns = pd.MultiIndex.from_tuples(labels, names=["series", "name"])
    return pd.DataFrame(np.hstack(blocks), index=pd.Index(times, name="t"), columns=columns)
