"""The one layout in which vendors' clients hand over their bars."""

import polars as pl

from fdb.sources.feeds.settings import Vendor
from fdb.sources.files.options import ReadOptions

# `time` is a bar's open in UTC, or a daily bar's date.
COLUMNS = ("time", "open", "high", "low", "close", "volume")


def bar_frame(bars: pl.DataFrame) -> pl.DataFrame:
    """Return the columns of the layout in their order, followed by `symbol` if there is one."""
    return bars.select(*COLUMNS, *{"symbol"}.intersection(bars.columns))


def bar_options(source: Vendor) -> ReadOptions:
    """Return the options that read the layout, which leave nothing to be inferred."""
    layout = {
        "columns": "time=time,open=open,high=high,low=low,close=close,size=volume",
        "stamp": "open",
        "price_scale": 1.0,
    }
    return source.reading_options().model_copy(update=layout)
