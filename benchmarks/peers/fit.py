"""statsforecast's side of a race. It runs in the peers' environment, which has no fdb.

Each line of input names a file with a series a row. The answer is the CPU seconds of their fits.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
from statsforecast.models import GARCH, AutoARIMA

model = {"arima": AutoARIMA, "garch": partial(GARCH, 1, 1)}[sys.argv[1]]
warnings.simplefilter("ignore")
for line in sys.stdin:
    rows = np.loadtxt(line.strip(), ndmin=2)
    started = time.process_time()
    for series in rows:
        model().fit(series)
    print(time.process_time() - started, flush=True)
