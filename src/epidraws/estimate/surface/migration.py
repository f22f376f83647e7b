"""Net migration that is not known, carried into the intervals as a bias analysis.

Prevalence cannot tell fewer onsets from more departures. If migration were simply one more
parameter, its posterior would follow the prior of the rates, which favours low ones, and the rates
would be biased. So the data are not allowed to update it: this is a "cut" model.

The model is sampled once, with no unknown migration. For each of many scenarios of migration, its
mode is found again. Each draw is then given a scenario, and is moved as far as the mode moved.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from epidraws.estimate.surface.design import Design
from epidraws.estimate.surface.weighted_sums import as_stepped
from epidraws.inference.density import Density
from epidraws.inference.laplace import approximate, climb
from epidraws.inference.sampler import as_datasets
from epidraws.inference.spec import ModelSpec

SCENARIOS = 256
# The rates at two ages, or in two years, have the correlation cos(distance / this many years).
_YEARS_A_RADIAN = 30
_WAVES = 4  # A cosine and a sine over age, times the same over time.


def draw_scenarios(migration_sd: float, seed: int) -> np.ndarray:
    """The amplitudes of `net_migration`, as (scenario, wave). They are quasi-random normals."""
    from scipy.stats import qmc

    normals = qmc.MultivariateNormalQMC(np.zeros(_WAVES), seed=np.random.default_rng(seed))
    amplitudes: np.ndarray = migration_sd * normals.random(SCENARIOS)
    return amplitudes


def net_migration(amplitudes: np.ndarray, years: int, ages: int) -> np.ndarray:
    """The later states' net arrivals a person-year, as (scenario, year, age).

    It changes slowly with age and time, and has the amplitudes' sd in every cell.
    """

    def waves(count: int) -> np.ndarray:
        angle = np.arange(count) / _YEARS_A_RADIAN
        return np.array([np.cos(angle), np.sin(angle)])

    rates: np.ndarray = amplitudes @ np.kron(waves(years), waves(ages))
    return rates.reshape(-1, years, ages)


def modes_by_scenario(spec: ModelSpec, design: Design, amplitudes: np.ndarray) -> xr.Dataset:
    """One block's mode with no unknown migration, and then in each scenario, as a chain's draws."""
    density = Density(spec)
    mode, scale = approximate(density.with_gradient, density.start)
    modes = [density.evaluate(mode).recorded]
    later_states = len(design.disease.states) - 1
    for arrivals in net_migration(amplitudes, len(design.years.fitted), len(design.ages)):
        known_rate = as_stepped(spec.data["known_rate"], design.is_steady).copy()
        # The last moves are the later states' emigration.
        known_rate[:, :, -later_states:] -= arrivals[:, None]
        migrating = Density(
            replace(
                spec, data={**spec.data, "known_rate": as_stepped(known_rate, design.is_steady)}
            )
        )
        modes.append(migrating.evaluate(climb(migrating.with_gradient, mode, scale)).recorded)
    return as_datasets(density, np.array(modes)[None], {}).posterior


def shifts_by_scenario(modes: xr.Dataset, amplitudes: np.ndarray) -> xr.Dataset:
    """What a fit keeps of the scenarios: their amplitudes, and how far each moves the parameters.

    `modes` has those of `modes_by_scenario`, with the blocks joined. Risk ratios move in their log.
    """
    parameters = modes[["coefficient", "start_log_odds", "entry_drift"]].assign(
        log_risk_ratio=xr.ufuncs.log(modes["risk_ratio"])
    )
    parameters = parameters.isel(chain=0, drop=True).drop_vars("draw").rename(draw="scenario")
    shifts = parameters.isel(scenario=slice(1, None)) - parameters.isel(scenario=0)
    return shifts.assign(amplitude=(("scenario", "wave"), amplitudes))


def assign_scenarios(posterior: xr.Dataset, rng: np.random.Generator) -> xr.DataArray:
    """Each draw's scenario, at random, with all of them used about equally often."""
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    scenarios = np.resize(rng.permutation(SCENARIOS), np.prod(shape))
    return xr.DataArray(rng.permutation(scenarios).reshape(shape), dims=("chain", "draw"))
