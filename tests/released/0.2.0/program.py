"""A program written for 0.2.0, and never edited. It works on that release's backup."""

from datetime import date

import numpy as np
import pandas as pd

import fdb

times = pd.date_range("2024-01-01", periods=48, freq="h", tz="UTC")
frame = pd.DataFrame({"close": np.linspace(100, 101, 48)}, index=times)
assert fdb.ingest(frame, symbol="NEW", dry_run=True).n_rows.tolist() == [48]
(loaded,) = fdb.ingest(frame, "NEW", bar="1h").itertuples()
assert (loaded.symbol, loaded.n_added, loaded.n_revised) == ("NEW", 48, 0)

board = fdb.backtest("daily", date(2024, 2, 26), "2024-03-01", models=["har"], config="fdb.toml")
assert {"model", "horizon", "metric", "level", "value", "skill", "n_days"} <= set(board)
assert set(board.model) == {"har", "riskmetrics"}
assert callable(fdb.run)

outlook = fdb.sql("SELECT * FROM outlook WHERE series = 'traded' AND kind = 'published'")
assert outlook.slot_end.is_unique
assert (outlook.lower <= outlook.upper).all()
assert all(fdb.plot(name).data for name in ("all", "p", "book"))

curves = np.random.default_rng(0).normal(size=(30, 12))
assert fdb.plot(fdb.fit("auto", np.exp(curves), transform="volume")).data
assert len(fdb.leave_one_out("bendy", curves, 6).impe) == 30
