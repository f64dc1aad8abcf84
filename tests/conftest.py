import sys
from importlib import import_module

import numpy as np
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=20, deadline=None, database=None)
settings.load_profile("quick")

# The released pickles were written under NumPy 2, whose module names NumPy has known since 1.26.1.
if np.lib.NumpyVersion(np.__version__) < "1.26.1":
    for name in "", ".multiarray", ".numeric", "._multiarray_umath":
        sys.modules[f"numpy._core{name}"] = import_module(f"numpy.core{name}")
