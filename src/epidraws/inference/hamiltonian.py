"""Hamiltonian Monte Carlo (HMC) in NumPy, for a posterior that is close to normal.

It needs no compiling, and so answers before NUTS could start. In the coordinates of a Laplace
approximation, the log density is that of a standard normal plus a small remainder. The normal part
moves a particle round a circle, which is followed exactly, and only the remainder is taken in
leaps (Shahbaba, Lan, Johnson and Neal 2014, Statistics and Computing 24:339). A quarter of a
circle leads to a nearly independent draw. Metropolis's rule keeps the posterior exact.
"""

import math
from typing import NamedTuple

import numpy as np

from epidraws.inference.laplace import Laplace, approximate, newton_climb
from epidraws.inference.ranks import rank_diagnostics
from epidraws.inference.spec import NumpyModel

# The leaps of a trajectory. Each number is tried in turn, until a run has no divergence.
_LEAP_COUNTS = (2, 4, 8, 16, 32)
# A trajectory's angle is random, so that no direction of the posterior can resonate with it.
_SHORTEST_ANGLE, _LONGEST_ANGLE = 0.35 * math.pi, 0.7 * math.pi
# The first steps bring the chains in from their starts, and are not judged.
_SETTLING_STEPS = 50
# A run that is shorter than this is lengthened for its checks.
_LEAST_CHECKED_STEPS = 450
# Where the warm-up mixes slowly, each later step takes several trajectories, to reach this many
# effective draws for each one that is kept.
_WANTED_EFFECTIVE_SHARE = 0.5
_MOST_TRAJECTORIES_A_STEP = 4

# The checks. An error in the energy over the first is a divergence.
_DIVERGENT_ERROR = 20.0
_LEAST_ACCEPTANCE = 0.9
_LEAST_EFFECTIVE_SHARE = 0.25
_RHAT_LIMIT = 1.01


class Trajectories(NamedTuple):
    """Points as (chain, step, parameter), and ArviZ's statistics, each as (chain, step)."""

    points: np.ndarray
    statistics: dict[str, np.ndarray]


def run_hmc(
    model: NumpyModel, chains: int, warmup: int, steps: int, target_accept: float | None, seed: int
) -> Trajectories | None:
    """The steps after the warm-up; or None, unless they are as sound as those of NUTS would be."""
    rng = np.random.default_rng(seed)
    least_acceptance = max(_LEAST_ACCEPTANCE, target_accept or 0)
    with np.errstate(all="ignore"):  # A trajectory that overflows is a divergence.
        whitened = _Whitened.of(model)
        if whitened is None:
            return None
        for leaps in _LEAP_COUNTS:
            sampler = _Chains(whitened, chains, leaps, least_acceptance, rng)
            pilot = sampler.run(max(warmup - _SETTLING_STEPS, _LEAST_CHECKED_STEPS), 1)
            if pilot is None:
                continue
            trajectories_a_step = _WANTED_EFFECTIVE_SHARE / _mixing(pilot.points)[0]
            if not trajectories_a_step <= _MOST_TRAJECTORIES_A_STEP:
                return None  # Shorter leaps would not cure chains that mix slowly.
            run = sampler.run(max(steps, _LEAST_CHECKED_STEPS), math.ceil(trajectories_a_step))
            if run is None:
                continue
            effective_share, rhat = _mixing(run.points)
            if not effective_share >= _LEAST_EFFECTIVE_SHARE or rhat > _RHAT_LIMIT:
                return None
            statistics = {name: values[:, :steps] for name, values in run.statistics.items()}
            return Trajectories(whitened.points(run.points[:, :steps]), statistics)
    return None


def _mixing(positions: np.ndarray) -> tuple[float, float]:
    """The least effective sample size as a share of the draws, and the greatest R-hat."""
    rhat, bulk, tail = rank_diagnostics(positions)
    return np.minimum(bulk, tail).min() / (positions.shape[0] * positions.shape[1]), rhat.max()


class _Whitened(NamedTuple):
    """A model in the coordinates in which its Laplace approximation is standard normal."""

    model: NumpyModel
    laplace: Laplace

    @classmethod
    def of(cls, model: NumpyModel) -> "_Whitened | None":
        def at_one_point(point: np.ndarray) -> tuple[float, np.ndarray]:
            log_density, gradient = model.with_gradient(point[None])
            return float(log_density[0]), gradient[0]

        if not np.isfinite(at_one_point(model.start)[0]):
            return None
        return cls(model, approximate(at_one_point, model.start, newton_climb))

    def points(self, positions: np.ndarray) -> np.ndarray:
        points: np.ndarray = self.laplace.mode + positions @ self.laplace.scale.T
        return points

    def log_density_and_force(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The force is the remainder's gradient, which is the whole one less the normal's."""
        log_density, gradient = self.model.with_gradient(self.points(positions))
        return log_density, gradient @ self.laplace.scale + positions


class _Chains:
    """Chains that move side by side. Arrays are (chain,) or (chain, parameter)."""

    def __init__(
        self,
        whitened: _Whitened,
        chains: int,
        leaps: int,
        least_acceptance: float,
        rng: np.random.Generator,
    ) -> None:
        self._whitened = whitened
        self._leaps = leaps
        self._least_acceptance = least_acceptance
        self._rng = rng
        self._position = self._spread_starts(chains)
        self._log_density, self._force = whitened.log_density_and_force(self._position)
        for leap_size in self._leap_sizes(_SETTLING_STEPS):
            self._move(leap_size)

    def _leap_sizes(self, *shape: int) -> np.ndarray:
        return self._rng.uniform(_SHORTEST_ANGLE, _LONGEST_ANGLE, shape) / self._leaps

    def _spread_starts(self, chains: int) -> np.ndarray:
        """Wider than the posterior, as Gelman-Rubin needs; but not where a chain would be stuck."""
        size = len(self._whitened.laplace.mode)
        starts = self._rng.uniform(-2, 2, (chains, size))
        at_mode, _ = self._whitened.log_density_and_force(np.zeros((1, size)))
        for _ in range(10):
            log_density, _ = self._whitened.log_density_and_force(starts)
            remainder = log_density - at_mode + (starts**2).sum(axis=1) / 2
            starts[~(remainder > -_DIVERGENT_ERROR / 4)] *= 0.7
        return starts

    def run(self, steps: int, trajectories_a_step: int) -> Trajectories | None:
        """The next positions; or None as soon as one diverges, or too few are being accepted."""
        chains, size = self._position.shape
        positions = np.empty((chains, steps, size))
        log_density, energy, acceptance = np.empty((3, chains, steps))
        leap_sizes = self._leap_sizes(steps, trajectories_a_step)
        for step in range(steps):
            for leap_size in leap_sizes[step]:
                energy[:, step], error = self._move(leap_size)
                if not error.max() < _DIVERGENT_ERROR:
                    return None
            positions[:, step], log_density[:, step] = self._position, self._log_density
            acceptance[:, step] = np.exp(np.minimum(-error, 0))
            is_time_to_judge = step + 1 in (_SETTLING_STEPS, steps)
            if is_time_to_judge and acceptance[:, : step + 1].mean() < self._least_acceptance:
                return None
        statistics = {
            "energy": energy,
            "lp": log_density,
            "tree_depth": np.zeros((chains, steps), dtype=int),  # It grows no tree.
            "n_steps": np.full((chains, steps), self._leaps * trajectories_a_step),
            "step_size": np.tile(leap_sizes[:, -1], (chains, 1)),
            "acceptance_rate": acceptance,
            "diverging": np.zeros((chains, steps), dtype=bool),
        }
        return Trajectories(positions, statistics)

    def _move(self, leap_size: float) -> tuple[np.ndarray, np.ndarray]:
        """Propose the end of one trajectory. Gives its energy at the start, and the error in it."""
        position, force = self._position, self._force
        momentum = self._rng.standard_normal(position.shape)
        energy = np.vecdot(momentum, momentum) / 2 - self._log_density
        cosine, sine = math.cos(leap_size), math.sin(leap_size)
        for leap in range(self._leaps):
            # The half kick that ends one leap is joined to the one that begins the next.
            momentum += (leap_size if leap else leap_size / 2) * force
            position, momentum = (
                cosine * position + sine * momentum,
                cosine * momentum - sine * position,
            )
            log_density, force = self._whitened.log_density_and_force(position)
        momentum += leap_size / 2 * force

        error = np.vecdot(momentum, momentum) / 2 - log_density - energy
        is_accepted = self._rng.standard_exponential(len(error)) > error
        np.copyto(self._log_density, log_density, where=is_accepted)
        np.copyto(self._position, position, where=is_accepted[:, None])
        np.copyto(self._force, force, where=is_accepted[:, None])
        return energy, error
