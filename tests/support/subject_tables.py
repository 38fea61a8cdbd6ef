"""Small tables of fdb.toml, one for each type of subject, that are quick to run."""

SERIES = '[series.s]\ninstrument = "A"\nstep = "1h"\nwindow = 10\nmodels = ["naive"]\n'
GROUP = '[groups.g]\ninstruments = ["A", "B"]\nstep = "1h"\nwindow = 10\nmodels = ["naive"]\n'
BOOK = """[portfolios.book]
weights = { A = 0.6, B = 0.4 }
step = "1h"
window = 30
models = ["riskmetrics"]
"""
PAIR = '[pairs.p]\ninstruments = ["A", "B"]\nperiod = "quarter"\nmodels = ["student-t"]\n'
