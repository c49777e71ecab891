"""What importing xwindgen adds to importing xarray and dask.array, and what its first use adds.

Run as ``python benchmarks/imports.py``. It fails if the import takes longer than `LIMIT`.
"""

import subprocess
import sys

import numpy as np

LIMIT = 0.3  # seconds
RUNS = 5
STAGES = {
    "xarray and dask.array": "import dask.array, xarray",
    "xwindgen": "import xwindgen",
    "the first fit or simulation": "import xwindgen.engine.fit, xwindgen.engine.simulate",
}


def cpu_seconds() -> np.ndarray:
    """Of each stage in turn, in a fresh interpreter."""
    lines = [f"{code}; print(process_time())" for code in ["pass", *STAGES.values()]]
    script = "\n".join(["from time import process_time", *lines])
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    return np.diff(np.array(printed.split(), float))


if __name__ == "__main__":
    best = dict(zip(STAGES, np.min([cpu_seconds() for _ in range(RUNS)], axis=0), strict=True))
    for stage, seconds in best.items():
        print(f"{seconds:6.3f} s to import {stage}")
    sys.exit(f"Above the limit of {LIMIT} s." if best["xwindgen"] > LIMIT else 0)
