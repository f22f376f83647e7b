"""Running an exported script in the real R packages, which Debian does not have."""

import os
import shutil
import subprocess
from functools import cache

import pandas as pd
import pytest

PACKAGES = {"hesim": ["hesim"], "heemod": ["heemod"], "bcea": ["BCEA", "dampack", "voi"]}
# The packages may be in another R than the one that the other tests use.
RSCRIPT = os.environ.get("EPIDRAWS_RSCRIPT", "Rscript")


@cache
def is_installed(package):
    code = f"quit(status = !nzchar(system.file(package = '{package}')))"
    return shutil.which(RSCRIPT) and not subprocess.run([RSCRIPT, "-e", code]).returncode


def run_script(folder, tool, then=""):
    """Run the script from another folder, and give the comparison that it ends with."""
    if not all(map(is_installed, PACKAGES[tool])):
        pytest.skip(f"needs R with {', '.join(PACKAGES[tool])}")
    elsewhere = folder / "elsewhere"
    elsewhere.mkdir()
    lines = [
        f'source("../load-{tool}.R")',
        then,
        'write.csv(comparison, "comparison.csv", row.names = FALSE)',
    ]
    (elsewhere / "check.R").write_text("\n".join(lines), encoding="utf-8")
    environment = {**os.environ, "LC_ALL": "C.UTF-8"}
    done = subprocess.run(
        [RSCRIPT, "check.R"], cwd=elsewhere, capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stderr
    return pd.read_csv(elsewhere / "comparison.csv", keep_default_na=False)
