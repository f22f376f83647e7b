"""What every estimator shares: its description, its PyMC model and `fit`."""

from abc import ABC, abstractmethod
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.errors import ConvergenceWarning, warn
from epidraws.core.files import package_versions
from epidraws.inference.density import ModelSpec
from epidraws.inference.fit import Fit
from epidraws.inference.sampler import Sampling

if TYPE_CHECKING:
    import pymc

OUTLINE_DRAWS = 20
FitType = TypeVar("FitType", bound=Fit)


@explains_bad_arguments
class Estimator(ABC, Generic[FitType]):
    """A model with its data. Making one checks the data and samples nothing."""

    name: str
    caveat: str
    _usual_warmup = 1000

    @abstractmethod
    def describe(self) -> list[str]:
        """The formula and every prior, on the natural scale."""

    @abstractmethod
    def _spec(self) -> ModelSpec: ...

    @abstractmethod
    def _sample(self, settings: Sampling) -> FitType:
        """The fit. To `_about` it adds `kind`, `headline`, `data_hash`, `prior` and `warnings`."""

    @property
    def pymc(self) -> "pymc.Model":
        """The model that is sampled, with an observation for each of your rows."""
        return self._spec_by_row().build_for_users()

    def _spec_by_row(self) -> ModelSpec:
        """The same posterior as `_spec`, whose likelihood may sum rows and leave out constants."""
        return self._spec()

    def _outline(self) -> FitType:
        """A fit with the right quantities and labels and stand-in numbers. Nothing is sampled."""
        fit = self._sample(
            Sampling(OUTLINE_DRAWS // 2, 2, seed=0, progress=False, outline_only=True)
        )
        fit._amend(replace(fit._record, converged=True))
        return fit

    def fit(
        self,
        *,
        seed: int | None = None,
        draws: int = 1000,
        chains: int = 4,
        warmup: int | None = None,
        thin: int = 1,
        target_accept: float | None = None,
        progress: bool = True,
    ) -> FitType:
        """Sample the posterior by NUTS, and warn if it has not converged.

        Args:
            seed: The same seed gives the same draws. If none is given, one is made and recorded.
            draws: Draws kept from each chain.
            chains: Chains, which share the machine's cores.
            warmup: Steps of each chain that tune the sampler and are discarded. By default 1,000,
                or 300 for a surface.
            thin: Keep one draw in every `thin`.
            target_accept: Raise it towards 1 to cure divergences.
            progress: Show a progress bar.
        """
        warmup = self._usual_warmup if warmup is None else warmup
        settings = Sampling(draws, chains, warmup, thin, seed, target_accept, progress)
        return with_verdict(self._sample(settings))

    def _about(self, settings: Sampling) -> dict[str, Any]:
        return {
            "name": self.name,
            "caveat": self.caveat,
            "description": self.describe(),
            "sampling": asdict(settings.record()),
            "versions": package_versions(),
            "warnings": [],
        }

    def __repr__(self) -> str:
        return "\n".join(filter(None, [*self.describe(), self.caveat]))


def with_verdict(fit: FitType) -> FitType:
    """Record whether the fit converged, and raise its warnings."""
    fit._amend(replace(fit._record, converged=fit.diagnose().converged))
    if problems := fit.diagnose().problems:
        more = f" And {len(problems) - 3} more: see .diagnose()." if len(problems) > 3 else ""
        warn(f"Not converged. {' '.join(problems[:3])}{more}", ConvergenceWarning)
    for message in fit._record.warnings:
        warn(f"{fit.name}: {message}")
    return fit
