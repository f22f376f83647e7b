"""Each bundled study as a whole process, outside the checkout: with empty caches, and again."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import caches_in


def seconds_to_run(study: str, folder: str) -> float:
    """The wall time of `epidraws run`, with its results and its caches in this folder."""
    started = time.perf_counter()
    subprocess.run(
        [Path(sys.executable).with_name("epidraws"), "run", study, "--out", study],
        env=os.environ | caches_in(folder),
        cwd=folder,
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - started


if __name__ == "__main__":
    print("| study | first ever run, seconds | later runs |\n| --- | --- | --- |")
    for file in sorted((Path(__file__).parents[1] / "models").glob("*.toml")):
        with tempfile.TemporaryDirectory() as empty:
            cold = seconds_to_run(file.stem, empty)
            warm = seconds_to_run(file.stem, empty)
        print(f"| {file.stem} | {cold:.0f} | {warm:.0f} |", flush=True)
