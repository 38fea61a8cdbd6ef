"""A program written for 258adf5, and never edited. It reads that release's backup."""

from datetime import UTC, date, datetime, timedelta

import numpy as np

import fdb

random = np.random.default_rng(0)
curves, days = random.normal(size=(60, 24)), [date(2024, 1, 1) + timedelta(n) for n in range(62)]

fitted = fdb.fit("fpca-garch", curves, levels=[0.9], horizon=2, seed=1, days=days, components=3)
assert isinstance(fitted, fdb.Fitted)
assert isinstance(fitted.summary, fdb.Summary)
assert (fitted.summary.n_components, fitted.summary.is_converged) == (3, True)
(band,) = fitted.forecasts[1].bands
assert (band.level, band.scope, band.upper.shape) == (0.9, "pointwise", (24,))

rest = fdb.fit("pls", np.abs(curves[:-1]), transform="abs-return", seen=np.abs(curves[-1, :12]))
assert rest.forecasts[0].point.shape == (12,)
copulas = fdb.fit_copula("gaussian", random.normal(size=(3, 100, 2)), horizon=2)
assert copulas.forecasts[1].shape == (50, 50)

history = fdb.History(curves, days[:60], "return", None, None)
assert (history.transform, history.part(10, 20).curves.shape) == ("return", (10, 24))
assert fdb.Request(days[60:], [0.9], 1).seed == 1
assert issubclass(fdb.FitError, fdb.FdbError)

bands = fdb.read_bands("all", model="auto", kind="published", first="2024-03-01", last=days[60])
assert len(bands.query("cut == 0 and horizon == 1 and scope == 'pointwise'").dropna()) == 48
assert len(fdb.read_forecasts("all", as_of=datetime(2000, 1, 1, tzinfo=UTC))) == 0
assert set(fdb.read_scores("price").kind) == {"published", "backtest"}
