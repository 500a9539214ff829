import os

import matplotlib
from hypothesis import settings

# The two workers inherit this. More threads would only compete for the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")
