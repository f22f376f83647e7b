"""How long a new process takes to answer --help, and to give its first small fit."""

import subprocess
import sys
import time

from measure import best_of, in_new_process, run


def child(tool: str) -> dict[str, float]:
    import arviz  # noqa: F401  Imports are left out of the time.
    import numpy as np
    import nutpie
    import pandas as pd
    import pymc  # noqa: F401

    import epidraws as ed
    from epidraws.inference import density

    def model(groups: int):
        table = pd.DataFrame(
            {"group": range(groups), "events": 9 + 5 * np.arange(groups), "years": 3000}
        )
        return ed.Incidence(table, events="events", time="years", by="group")

    first, started = model(6), time.perf_counter()
    if tool == "nutpie":
        nutpie.sample(nutpie.compile_pymc_model(first.pymc), chains=4, seed=1, progress_bar=False)
        return {"first": time.perf_counter() - started}
    first.fit(seed=1, progress=False)
    between, density.cached_model = time.perf_counter(), None  # Any compiling would now fail.
    model(9).fit(seed=1, progress=False)
    return {"first": between - started, "second": time.perf_counter() - between}


def main() -> None:
    def python(code: str) -> float:
        return best_of(
            3, lambda: subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
        )

    pymc, helping = python("import pymc"), python("from epidraws.cli import main; main(['--help'])")
    plain, ours = (
        [in_new_process(__file__, tool) for _ in range(2)][1] for tool in ("nutpie", "ours")
    )
    print("| | seconds | peer | its seconds | ratio |\n| --- | --- | --- | --- | --- |")
    print(
        f"| `epidraws --help` | {helping:.2f} | `import pymc` | {pymc:.2f} | {helping / pymc:.2f} |"
    )
    print(
        f"| a first fit of six rates | {ours['first']:.2f} | `nutpie.compile_pymc_model` and "
        "`sample` | "
        f"{plain['first']:.2f} | {ours['first'] / plain['first']:.2f} |"
    )
    print(f"| a second, of nine rates, compiling nothing | {ours['second']:.2f} | | | |")


if __name__ == "__main__":
    run(main, child)
