"""What every estimator shares: its description, its PyMC model and `fit`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from epidraws.core.arguments import explains_bad_arguments, under_either_name
from epidraws.core.blas import one_blas_thread
from epidraws.core.cluster import connected
from epidraws.core.errors import ConvergenceWarning, warn
from epidraws.inference.fit import Fit
from epidraws.inference.sampler import Sampling
from epidraws.inference.spec import ModelSpec

if TYPE_CHECKING:
    import pymc

# The draws, over two chains, of the stand-in fit with which a study is checked.
OUTLINE_DRAWS = 20
_MOST_PROBLEMS_IN_A_WARNING = 3
Change = TypeVar("Change")
FitType = TypeVar("FitType", bound=Fit)


@explains_bad_arguments
class Estimator(ABC, Generic[FitType]):
    """A model with its data. Making one checks the data and samples nothing.

    A subclass sets `name` and `caveat`, and gives `describe`, `_spec` and `_sample`.
    """

    name: str
    caveat: str
    _usual_warmup = 1000

    @abstractmethod
    def describe(self) -> list[str]:
        """State the model: its formula, its data, and every prior on the natural scale.

        Returns:
            The lines that printing the estimator shows.

        Example:
            With `estimator` from the example of `Fit`:

            >>> estimator.describe()[0]
            'cases ~ Poisson(years * rate[sex])'
        """

    @property
    def pymc(self) -> "pymc.Model":
        """The model that is sampled, with an observation for each of your rows."""
        return self._spec_by_row().build_for_users()

    def fit(
        self,
        *,
        seed: int | None = None,
        draws_per_chain: int | None = None,
        draws: int = 1000,
        chains: int = 4,
        warmup: int | None = None,
        thin: int = 1,
        target_accept: float | None = None,
        shortcuts: bool = True,
        dask: Any = False,
        progress: bool = True,
    ) -> FitType:
        """Sample the posterior, and warn if it has not converged.

        The sampler is NUTS. The first use of each form of model compiles it, and the machine code
        is kept on disk. Simple models are first tried by a shortcut, which compiles nothing:
        quadrature for a `MetaAnalysis`, and Hamiltonian Monte Carlo for an `Incidence` or a
        `Trend`. A shortcut checks its own accuracy, and gives way to NUTS if that fails.
        `.diagnose()` names any that was used.

        Args:
            seed: The same seed gives the same draws. If none is given, one is made and recorded.
            draws_per_chain: Draws kept from each chain; 1,000 by default.
            draws: An older name for `draws_per_chain`. Elsewhere, `draws` is the number in all.
            chains: Chains, which share the machine's cores.
            warmup: Steps of each chain that tune the sampler and are discarded. By default 1,000,
                or 300 to 500 for a model that needs little tuning, such as a surface or a trend.
            thin: Keep one draw in every `thin`. A large `Network` keeps one in two at the most. A
                steady `Surface` that mixes too slowly is run again, keeping one in three.
            target_accept: Raise it towards 1 to cure divergences. By default the model chooses it.
            shortcuts: With False, every model is sampled by NUTS.
            dask: Where a grid's priors, a surface's groups and folds, or a set of survival curves
                are fitted: True for a local Dask cluster, or a scheduler's address, or a client.
                The draws are those that one process gives.
            progress: Show a progress bar.

        Returns:
            The fit. `fit[name]` gives the draws of one of its `quantities`.

        Example:
            With `estimator` from the example of `Fit`:

            >>> longer = estimator.fit(seed=2, draws_per_chain=2000, chains=3, progress=False)
            >>> longer["rate"].sizes["draw"]
            6000
        """
        draws = under_either_name("draws_per_chain", draws_per_chain, "draws", draws, 1000)
        warmup = self._usual_warmup if warmup is None else warmup
        settings = Sampling(
            draws, chains, warmup, thin, seed, target_accept, progress, shortcuts=shortcuts
        )
        with connected(dask) as cluster, one_blas_thread():
            return with_verdict(self._sample(replace(settings, cluster=cluster)))

    @abstractmethod
    def _spec(self) -> ModelSpec:
        """The PyMC model that is sampled, with its numbers."""

    @abstractmethod
    def _sample(self, settings: Sampling) -> FitType:
        """Call `sampler.sample`, and make the fit with its record. `fit` adds the verdict."""

    def _spec_by_row(self) -> ModelSpec:
        """The same posterior as `_spec`, whose likelihood may sum rows and leave out constants."""
        return self._spec()

    def _outline(self) -> FitType:
        """A fit with the right quantities and labels and stand-in numbers. Nothing is sampled."""
        settings = Sampling(OUTLINE_DRAWS // 2, chains=2, seed=0, progress=False, outline_only=True)
        fit = self._sample(settings)
        fit._amend(replace(fit._record, converged=True))
        return fit

    def __repr__(self) -> str:
        return "\n".join(filter(None, [*self.describe(), self.caveat]))


def offer_refits(
    fit: Fit,
    changes: Mapping[str, Change],
    fit_again: Callable[[Change, Sampling], Fit],
    settings: Sampling,
) -> None:
    """If the fit has a uniform prior, let a sensitivity analysis fit it again with other bounds.

    `changes` are by the words that describe them, and `fit_again` takes one.
    """
    if fit._record.has_uniform_prior:
        here = replace(settings, cluster=None)  # The cluster may be closed by then.
        refit = one_blas_thread()(fit_again)
        fit._refits_in_memory = {
            words: partial(refit, change, here) for words, change in changes.items()
        }


def with_verdict(fit: FitType) -> FitType:
    """Record whether the fit converged, and raise its warnings."""
    problems = fit.diagnose().problems
    fit._amend(replace(fit._record, converged=not problems))
    if problems:
        message = " ".join(["Not converged.", *problems[:_MOST_PROBLEMS_IN_A_WARNING]])
        if further := problems[_MOST_PROBLEMS_IN_A_WARNING:]:
            message += f" And {len(further)} more: see .diagnose()."
        warn(message, ConvergenceWarning)
    for message in fit._record.warnings:
        warn(f"{fit.name}: {message}")
    return fit
