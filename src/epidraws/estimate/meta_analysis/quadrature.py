"""A meta-analysis with no chains: independent draws by quadrature, in place of NUTS.

It suits subgroups that share nothing, each of which has only a centre and a between-study sd once
its studies' effects are integrated out. The effects are then drawn exactly, given those two.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from epidraws.estimate.meta_analysis.centre_table import CentreTable
from epidraws.estimate.meta_analysis.pool_posterior import InexactError, PoolDraws, draw_pool
from epidraws.estimate.meta_analysis.prior_grid import SinglePrior
from epidraws.estimate.meta_analysis.studies import Studies
from epidraws.estimate.meta_analysis.study_effects import draw_effects
from epidraws.inference.sampler import Sampled, Sampling, labelled, require_room
from epidraws.inference.seeds import seed_for_model, seed_from
from epidraws.inference.shortcuts import QUADRATURE
from epidraws.inference.spec import ModelSpec


class Quadrature:
    """Draws for these studies under any prior. Priors with the same centre share their tables."""

    def __init__(self, studies: Studies) -> None:
        self._studies = studies
        self._tables: dict[object, CentreTable] = {}

    def sample(self, prior: SinglePrior, spec: ModelSpec, settings: Sampling) -> Sampled | None:
        """What `sampler.sample` gives for the prior's spec; or None, if NUTS must be used."""
        studies = self._studies
        dims = {name: stand_in.dims for name, stand_in in spec.outline.items()}
        values_a_draw = 1 + sum(spec.shape(names)[0] for names in dims.values())
        require_room(values_a_draw, replace(settings, thin=1))
        rng = np.random.default_rng(seed_from(seed_for_model(spec, settings.seed), QUADRATURE))
        shape = (settings.chains, settings.draws)
        pools = []
        for group in range(len(studies.group_labels)):
            pool = self.pool(
                prior, np.flatnonzero(studies.group_of == group), math.prod(shape), rng
            )
            if pool is None:
                return None
            pools.append(pool)

        centre = np.column_stack([pool.centre for pool in pools])
        sd = np.column_stack([pool.between_study_sd for pool in pools])
        with np.errstate(all="ignore"):
            effect = draw_effects(
                studies, centre[:, studies.group_of], sd[:, studies.group_of], rng
            )
        if not np.isfinite(effect).all():
            return None
        values = {"between_study_sd": sd, "centre": centre, "effect": effect}
        if "cauchy_b" in dims:
            values["cauchy_b"] = prior.draw_cauchy_b(sd, rng)
        values["deviance"] = -2 * studies.log_likelihood(effect).sum(axis=1)
        by_chain = {name: draws.reshape(*shape, *draws.shape[1:]) for name, draws in values.items()}
        return labelled(spec, dims, by_chain, _statistics_with_no_chain(shape), QUADRATURE)

    def pool(
        self, prior: SinglePrior, members: np.ndarray, count: int, rng: np.random.Generator
    ) -> PoolDraws | None:
        """Draws from the pool of the studies at these positions, unless they fail their check."""
        key = (prior.centre, prior.centre_sd, *members.tolist())
        if key not in self._tables:
            prior_sd = None if prior.centre_is_tied else float(prior.centre_sd)
            prior_mean = float(self._studies.link(prior.centre))
            self._tables[key] = CentreTable(self._studies.take(members), prior_mean, prior_sd)
        # The table's far corners may overflow. If that matters, the check fails.
        with suppress(InexactError), np.errstate(all="ignore"):
            return draw_pool(self._tables[key], prior, count, rng)
        return None


def _statistics_with_no_chain(shape: tuple[int, int]) -> dict[str, np.ndarray]:
    """The statistics that a fit by NUTS has. No step was taken, so most have no value."""
    return {
        **{name: np.full(shape, np.nan) for name in ("energy", "lp", "step_size")},
        **{name: np.zeros(shape, dtype=int) for name in ("tree_depth", "n_steps")},
        "acceptance_rate": np.ones(shape),
        "diverging": np.zeros(shape, dtype=bool),
    }
