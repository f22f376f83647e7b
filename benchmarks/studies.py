"""The release's own study files, run by it and by us: with empty caches, and again.

Each is a whole process, outside the checkout. The means in the two summaries are then compared.
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Cost, cost_of_command, program_of, release_python

# In Monte Carlo errors. Among some thousands of means, chance alone seldom gives one so far out.
FAR_APART = 4.5


def run_twice(python: str, study: Path, out: Path) -> list[Cost]:
    with tempfile.TemporaryDirectory() as caches:
        command = [program_of(python), "run", study, "--out", out]
        return [cost_of_command(command, out.parent, caches) for _ in ("first ever", "later")]


def means_and_errors(study: Path, results: Path) -> pd.DataFrame:
    """Each mean, with the Monte Carlo error that its fewest effective draws would give."""
    settings = tomllib.loads(study.read_text())
    summary = pd.read_csv(results / "summary.csv").fillna({"stratum": ""})
    diagnostics = pd.read_csv(results / "diagnostics.csv")
    of_fits = diagnostics.groupby(
        diagnostics["fit"].astype(str).str.partition(":")[0] if len(diagnostics) else "fit"
    )["ess_bulk"].min()
    of_inputs = settings.get("projected_draws", settings.get("sampling", {}).get("draws", 1000))
    part = summary["quantity"].str.partition(".")[0]
    effective = part.map(of_fits).fillna(min([of_inputs, *of_fits]))
    summary["error"] = summary["sd"] / np.sqrt(effective.astype(float))
    return summary.set_index(["quantity", "stratum"])[["mean", "sd", "error"]]


def agreement(study: Path, theirs: Path, ours: Path) -> str:
    """How many means the two runs share, and the quantities in which any are far apart."""
    both = means_and_errors(study, theirs).join(means_and_errors(study, ours).add_suffix("_ours"))
    difference = (both["mean_ours"] - both["mean"]).abs()
    error = np.hypot(both["error"], both["error_ours"]).fillna(0) + 1e-9 * both["mean"].abs()
    gaps = (difference / error).dropna()
    far = gaps[gaps > FAR_APART].groupby("quantity").agg(["size", "max"])
    listed = [
        f"\n    {name}: {size} means, up to {gap:.1f}" for name, size, gap in far.itertuples()
    ]
    return (
        f"  {len(gaps):,} means, {both['mean_ours'].isna().sum()} lost; the largest gap is "
        f"{gaps.max():.1f} errors" + "".join(listed)
    )


def main(folder: Path) -> None:
    where = "import epidraws; print(epidraws.__path__[0])"
    package = Path(subprocess.check_output([release_python(), "-c", where], text=True).strip())
    totals = np.zeros(4)
    for study in sorted((package / "bundled/models").glob("*.toml")):
        theirs, ours = folder / f"{study.stem}-release", folder / study.stem
        costs = run_twice(release_python(), study, theirs) + run_twice(sys.executable, study, ours)
        totals += [cost.seconds for cost in costs]
        print("{}: the release {} and {}; ours {} and {}".format(study.stem, *costs))
        print(agreement(study, theirs, ours), flush=True)
    print("Together: the release {:.0f} s and {:.0f} s; ours {:.0f} s and {:.0f} s".format(*totals))
    print("Ratios: first ever {:.2f}, later {:.2f}".format(*totals[:2] / totals[2:]))
    command = [program_of(sys.executable), "run", "diabetes-denmark", "--draws", "10000"]
    larger = cost_of_command([*command, "--out", "larger"], folder)
    print(f"diabetes-denmark with ten times the draws: {larger}")


if __name__ == "__main__":
    # The results are left there, so that any disagreement can be looked into.
    results_folder = Path(tempfile.mkdtemp(prefix="epidraws-studies-"))
    print(f"The results are in {results_folder}.")
    main(results_folder)
