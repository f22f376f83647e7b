"""The choice of a route to NUTS: nutpie's internals if they prove sound, and otherwise PyMC.

The quick route, `native.py`, leans on private parts of nutpie and numba. So each process first has
it sample a distribution whose answer is known. With versions that it was never tested on, that is
first done in a child process, since a change in those parts could crash the interpreter.
"""

import subprocess
import sys
from functools import cache
from importlib import metadata

import numpy as np

from epidraws.core.errors import warn
from epidraws.core.machine_code import kernel, read_entry, write_entry
from epidraws.core.sources import source_hash
from epidraws.inference.density import Density
from epidraws.inference.laplace import Laplace
from epidraws.inference.nuts_task import NutsTask, Steps
from epidraws.inference.spec import KernelSpec

# The latest releases, as (major, minor), with which the quick route has been tested.
_TESTED_UP_TO = {"nutpie": (0, 16), "numba": (0, 68)}
_TRIAL_IN_CHILD = "from epidraws.inference.nuts import try_quick_route; try_quick_route()"
_PATIENCE_SECONDS = 300
# The trial's normal distribution has these means, and sds of 1.
_TRIAL_MEANS = np.array([3.0, -7.0])


def run_nuts(task: NutsTask) -> Steps:
    """Run the chains by the quickest route that works."""
    if fault := _fault_of_quick_route():
        _warn_once(fault)
        from epidraws.inference import pymc_nuts

        return pymc_nuts.run(task)
    from epidraws.inference import native

    return native.run(task)


@cache
def _warn_once(fault: str) -> None:
    warn(
        "Sampling by PyMC, which gives the same posterior and takes several times as long. The "
        f"quick route through nutpie failed its check: {fault}. It is known to work with nutpie "
        f"{'.'.join(map(str, _TESTED_UP_TO['nutpie']))} and numba "
        f"{'.'.join(map(str, _TESTED_UP_TO['numba']))}."
    )


@cache
def _fault_of_quick_route() -> str:
    """Why it cannot be used, or "" if it can."""
    try:
        _try_in_child_if_untested()
        try_quick_route()
    except Exception as error:  # A changed library may raise anything.
        return f"{type(error).__name__}: {error}".splitlines()[0].rstrip(".")
    return ""


def _try_in_child_if_untested() -> None:
    """Raise if the trial fails there. A pass is kept on disk, for these versions."""
    versions = {name: metadata.version(name) for name in _TESTED_UP_TO}
    releases = {name: tuple(map(int, text.split(".")[:2])) for name, text in versions.items()}
    key = f"quick route {versions} {sys.version} {source_hash(__file__)}"
    if all(releases[name] <= _TESTED_UP_TO[name] for name in releases) or read_entry(key):
        return
    command = [sys.executable, "-c", _TRIAL_IN_CHILD]
    child = subprocess.run(command, capture_output=True, text=True, timeout=_PATIENCE_SECONDS)
    if child.returncode:
        *_, last_line = ["", *child.stderr.splitlines()]
        raise RuntimeError(f"its trial ended with status {child.returncode}. {last_line}")
    write_entry(key, b"passed")


def try_quick_route() -> None:
    """Sample a normal distribution by it, and raise unless the draws are that distribution's."""
    from epidraws.inference import native

    size = len(_TRIAL_MEANS)
    coords = {"coordinate": range(size)}
    spec = KernelSpec(_normal, size, [_TRIAL_MEANS], {"point": ("coordinate",)}, "trial", coords)
    density = Density(spec)
    density.evaluate(density.start)  # This compiles it.
    # A poor whitening, so that an error in the change of variables would show.
    whitening = Laplace(_TRIAL_MEANS + 0.5, np.array([[1.5, 0.4], [0.0, 0.8]]))
    chains, steps = 2, 300
    task = NutsTask(density, size + 1, whitening, chains, 100, steps, 0.8, seed=1, progress=False)
    recorded, statistics = native.run(task)

    offsets = recorded[..., :size] - _TRIAL_MEANS
    is_right = (
        recorded.shape == (chains, steps, size + 1)
        and np.allclose(statistics["lp"], -(offsets**2).sum(axis=2) / 2)
        and np.allclose(statistics["lp"], -recorded[..., size] / 2)
        # Both bounds are about five Monte Carlo errors.
        and np.abs(offsets.mean(axis=(0, 1))).max() < 0.3
        and np.abs(offsets.std(axis=(0, 1)) - 1).max() < 0.25
        and not statistics["diverging"].any()
    )
    if not is_right:
        raise RuntimeError("its draws from a known distribution were wrong")


@kernel()
def _normal(point: np.ndarray, data: np.ndarray, index: np.ndarray) -> tuple[np.ndarray]:
    """[log density, gradient, point, deviance] of unit normals whose means are `data`."""
    size = len(point)
    output = np.zeros(2 * size + 2)
    for coordinate in range(size):
        offset = point[coordinate] - data[coordinate]
        output[0] -= offset * offset / 2
        output[1 + coordinate] = -offset
        output[1 + size + coordinate] = point[coordinate]
    output[-1] = -2 * output[0]
    return (output,)
