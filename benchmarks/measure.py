"""What the benchmarks share: fresh processes, JAGS, and one way of counting effective draws."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np


def caches_in(folder: str) -> dict[str, str]:
    return {
        "EPIDRAWS_CACHE": folder,
        "NUMBA_CACHE_DIR": folder,
        "PYTENSOR_FLAGS": f"base_compiledir={folder}",
    }


def release_python() -> str:
    """The interpreter that has version 0.1.0, which is the second argument of each script."""
    if len(sys.argv) < 3:
        sys.exit("This takes the two arguments that all.py describes.")
    return sys.argv[2]


def program_of(python: str) -> Path:
    return Path(python).absolute().with_name("epidraws")


class Cost(NamedTuple):
    """The wall time and the peak memory of a whole process."""

    seconds: float
    peak_gb: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s ({self.peak_gb:.2f} GB)"


def cost_of_command(command: Sequence[Any], folder: str | Path, caches: str | None = None) -> Cost:
    """Run it in this folder, with its caches in another if one is given."""
    started = time.perf_counter()
    process = subprocess.Popen(
        command,
        cwd=folder,
        env=os.environ | (caches_in(caches) if caches else {}),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        print(f"  {' '.join(map(str, command))}: status {os.waitstatus_to_exitcode(status)}")
    return Cost(time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e9)


def in_new_process(
    script: str, *arguments: object, cold: bool = False, python: str = sys.executable
) -> dict[str, Any]:
    """Run `script child ...`. Gives what it prints as JSON, its wall time and its peak memory."""
    with tempfile.TemporaryDirectory() as empty:
        started = time.perf_counter()
        output = subprocess.check_output(
            [python, script, "child", *map(str, arguments)],
            env={**os.environ, **(caches_in(empty) if cold else {})},
            text=True,
        )
        return {**json.loads(output.splitlines()[-1]), "wall": time.perf_counter() - started}


def run(main: Callable[[], None], child: Callable[..., dict[str, Any]]) -> None:
    if sys.argv[1:2] != ["child"]:
        return main()
    result = child(*sys.argv[2:])
    # getrusage would report the parent's peak, which a child inherits.
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    print(json.dumps({**result, "peak_gb": int(peak) * 1024 / 1e9}))


def best_of(repeats: int, work: Callable[[], Any]) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def effective_draws(chains: np.ndarray) -> float:
    """The smallest bulk effective sample size in an array of (chain, draw, parameter)."""
    from epidraws.inference.ranks import rank_diagnostics

    return float(rank_diagnostics(chains).ess_bulk.min())


def jags_chain(
    model: str,
    data: Mapping[str, Any],
    monitors: Sequence[str],
    *,
    seed: int,
    warmup: int,
    draws: int,
    modules: Sequence[str] = (),
    inits: str = "",
) -> np.ndarray:
    """One chain from the jags program, as (draw, parameter)."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        vectors = (
            f"{key} <- c({','.join(map(str, np.ravel(values)))})\n" for key, values in data.items()
        )
        (folder / "data.R").write_text("".join(vectors))
        (folder / "model.bug").write_text(model)
        (folder / "init.R").write_text(
            f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {seed}\n{inits}\n'
        )
        script = [
            *(f"load {module}" for module in modules),
            *('model in "model.bug"', 'data in "data.R"', "compile", 'parameters in "init.R"'),
            *("initialize", f"update {warmup}"),
            *(f"monitor {name}" for name in monitors),
            *(f"update {draws}", "coda *", ""),
        ]
        (folder / "run.cmd").write_text("\n".join(script))
        subprocess.run(["jags", "run.cmd"], cwd=folder, check=True, capture_output=True)
        values = (folder / "CODAchain1.txt").read_text().split()[1::2]
        return np.array(values, dtype=float).reshape(-1, draws).T


def timed_jags(
    model: str, data: Mapping[str, Any], monitors: Sequence[str], chains: int, **settings: Any
) -> tuple[float, np.ndarray]:
    """The CPU seconds of some chains, one after another, and (chain, draw, parameter)."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    draws = [jags_chain(model, data, monitors, seed=seed + 1, **settings) for seed in range(chains)]
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, np.stack(draws)


def bulk_and_tail(chains: np.ndarray) -> dict[str, float]:
    """The least effective sample sizes of any parameter that varies."""
    from epidraws.inference.ranks import rank_diagnostics

    diagnostics = rank_diagnostics(chains[..., chains.std(axis=(0, 1)) > 0])
    return {"bulk": float(diagnostics.ess_bulk.min()), "tail": float(diagnostics.ess_tail.min())}
