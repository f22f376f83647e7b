"""A meta-regression of 13 invented studies, alone and beside a program that fills the cores."""

import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
from measure import in_new_process, release_python, run

# Such as a user's other analysis: products of matrices, on all of BLAS's threads.
OTHER_PROGRAM = "import numpy as np\nmatrix = np.ones((400, 400))\nwhile True: matrix @ matrix"


def child(draws: str) -> dict[str, float]:
    """The seconds of a fit, once the model and its libraries are loaded."""
    import warnings

    import epidraws as ed

    warnings.simplefilter("ignore")  # The first fit is too short.
    rng = np.random.default_rng(1)
    latitude = rng.uniform(15, 55, 13)
    years = rng.uniform(500, 20_000, 13)
    cases = rng.poisson(years * np.exp(rng.normal(-5 + 0.03 * (latitude - 35), 0.3)))
    table = pd.DataFrame({"cases": cases, "years": years, "latitude": latitude})
    model = ed.MetaAnalysis(
        table, cases="cases", time="years", covariates="latitude", leave_one_out=False
    )
    model.fit(seed=1, chains=1, draws=10, warmup=20, progress=False)
    started = time.perf_counter()
    model.fit(seed=1, draws=int(draws), warmup=int(draws), progress=False)
    return {"seconds": time.perf_counter() - started}


def main() -> None:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.pop(name, None)
    for label, python in (("the release", release_python()), ("ours", sys.executable)):
        alone = in_new_process(__file__, 500, python=python)["seconds"]
        with subprocess.Popen([sys.executable, "-c", OTHER_PROGRAM]) as other:
            try:
                beside = in_new_process(__file__, 500, python=python)["seconds"]
            finally:
                other.kill()
        print(f"{label}: {alone:.2f} s alone, {beside:.2f} s beside it, {beside / alone:.1f} times")


run(main, child)
