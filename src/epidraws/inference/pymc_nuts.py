"""NUTS by `pymc.sample`, through public interfaces alone. It runs one chain at a time."""

import logging

import numpy as np

from epidraws.core.cache_folders import provide_cache_folders
from epidraws.inference.compat import from_arviz
from epidraws.inference.nuts_task import STATISTICS, NutsTask, Steps
from epidraws.inference.spec import Tensor

provide_cache_folders()

import pymc as pm  # noqa: E402
import pytensor  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pytensor.graph.op import Op  # noqa: E402


def run(task: NutsTask) -> Steps:
    """Sample the task's positions, and then work out the recorded values at each."""
    seeds = np.random.default_rng(task.seed).integers(2**31, size=task.chains).tolist()
    log = logging.getLogger("pymc")
    usual_level = log.level
    log.setLevel(
        logging.ERROR
    )  # It would name the sampler's one variable, which is not the user's.
    try:
        with pytensor.config.change_flags(floatX="float64"), pm.Model():
            position = pm.Flat("position", shape=task.density.size)
            pm.Potential("log_density", _LogDensity(task)(position)[0])
            # The graph is one call of compiled code, so PyTensor has nothing to gain by compiling.
            step = pm.NUTS(
                target_accept=task.target_accept, compile_kwargs={"mode": "FAST_COMPILE"}
            )
            trace = pm.sample(
                draws=task.steps,
                tune=task.warmup,
                chains=task.chains,
                cores=1,
                step=step,
                initvals=[{"position": _finite_start(task, seed)} for seed in seeds],
                random_seed=task.seed,
                progressbar=task.progress,
                compute_convergence_checks=False,
                compile_kwargs={"mode": "FAST_COMPILE"},
            )
    finally:
        log.setLevel(usual_level)

    groups = from_arviz(trace)
    positions = groups["posterior"]["position"].values
    if positions.shape[:2] != (task.chains, task.steps):
        raise KeyboardInterrupt  # PyMC swallows it, and gives the chains cut short.
    recorded = [
        [task.density.evaluate(_point_at(task, position)).recorded for position in chain]
        for chain in positions
    ]
    statistics = {name: groups["sample_stats"][name].values for name in STATISTICS}
    return Steps(np.array(recorded), statistics)


def _point_at(task: NutsTask, position: np.ndarray) -> np.ndarray:
    if task.whitening is None:
        return position
    point: np.ndarray = task.whitening.mode + task.whitening.scale @ position
    return point


def _log_density_and_gradient(task: NutsTask, position: np.ndarray) -> tuple[float, np.ndarray]:
    """By position. Where the model cannot be worked out its density is 0, which is a divergence."""
    impossible = -np.inf, np.zeros_like(position)
    try:
        log_density, gradient = task.density.with_gradient(_point_at(task, position))
    except (ArithmeticError, ValueError, np.linalg.LinAlgError):
        return impossible
    if not np.isfinite(log_density + gradient.sum()):
        return impossible
    return log_density, gradient if task.whitening is None else task.whitening.scale.T @ gradient


def _finite_start(task: NutsTask, seed: int) -> np.ndarray:
    """The task's start, drawn in towards its centre for as long as its density is 0."""
    centre = task.density.start if task.whitening is None else np.zeros(task.density.size)
    start = task.start(seed)
    while not np.allclose(start, centre):
        if np.isfinite(_log_density_and_gradient(task, start)[0]):
            return start
        start = (start + centre) / 2
    return centre


class _LogDensity(Op):  # type: ignore[misc]  # mypy does not read PyTensor.
    """The task's log density and its gradient, as one operation of PyTensor's."""

    def __init__(self, task: NutsTask) -> None:
        self._task = task
        self.itypes = [pt.tensor(shape=(task.density.size,), dtype="float64").type]
        self.otypes = [pt.dscalar, *self.itypes]

    def perform(
        self, node: object, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]
    ) -> None:
        log_density, gradient = _log_density_and_gradient(self._task, inputs[0])
        outputs[0][0] = np.array(log_density)
        outputs[1][0] = gradient

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        return [cotangents[0] * outputs[1]]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback
