"""The time and size of two workbooks, and the time of the hesim script beside hesim's own work."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from analyses import STAGED_INPUTS, staged_projection

import epidraws as ed

# hesim is loaded first, as it must be for any script.
TIMED_IN_R = """
loading <- system.time(loadNamespace("hesim"))[["elapsed"]]
whole <- system.time(capture.output(source("load-hesim.R")))[["elapsed"]]
cat("loading hesim:", loading, "s; the script:", whole, "s\\n")
"""


def workbook(name: str, inputs: dict, folder: Path) -> None:
    projection = staged_projection(inputs, years=100)
    decision = ed.Decision(projection["cost"], projection["qalys"])
    started = time.perf_counter()
    file = projection.export(folder, "workbook", decision=decision)[1]
    print(f"{name}: {time.perf_counter() - started:.1f} s, {file.stat().st_size / 1e6:.1f} MB")


def hesim(folder: Path) -> None:
    projection = ed.run("sick-sicker", draws=1000, progress=False).projections["cohort"]
    projection.export(folder, "hesim")
    if shutil.which("Rscript"):
        (folder / "timed.R").write_text(TIMED_IN_R)
        subprocess.run(["Rscript", "timed.R"], cwd=folder)


if __name__ == "__main__":
    draws = ed.inputs.sample(STAGED_INPUTS, seed=1, draws=1000)
    ageing = ed.inputs.by(time={year: 1.02**year for year in range(100)})
    with tempfile.TemporaryDirectory() as scratch:
        workbook("constant rates", draws, Path(scratch))
        by_year = draws | {"die stage 0": draws["die stage 0"] * ageing}
        workbook("a matrix for each cycle", by_year, Path(scratch))
        hesim(Path(scratch))
