"""Measurements of speed, size and accuracy. They are run by hand, and are not tests."""

import os

# As in the fdb command. It must be set before NumPy is imported.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
