import pandas as pd
import pytest

import epidraws as ed
from epidraws.inputs import by


@pytest.fixture
def choice():
    """Makes the decision between doing nothing and a strategy with this cost and effect."""

    def decision(cost, effect, threshold=1.0, **settings):
        costs, effects = (
            by(strategy={"old": 0, "new": cost}),
            by(strategy={"old": 0, "new": effect}),
        )
        return ed.Decision(costs, effects, threshold=threshold, **settings)

    return decision


@pytest.fixture
def small_surface():
    """Fits a surface to two invented surveys, under a prior that is raised to this power."""

    def fit(power=1, draws=2500):
        invented = pd.DataFrame(
            {"measure": "ill", "age_group": "40-49", "period": [2000, 2005], "cases": [14, 22]}
        )
        sds = dict.fromkeys(("level_sd", "age_sd", "trend_sd"), 0.4 / power**0.5)
        return ed.Surface(
            invented.assign(total=100),
            states=["well", "ill"],
            mortality=0.01,
            risk_ratios=2,
            age_range=(40, 49),
            year_range=(2000, 2005),
            age_knots=0,
            year_knots=0,
            penalty=25 * power,
            prior=ed.priors.Smooth(start_odds=0.12, rates={"well to ill": 0.01}, **sds),
        ).fit(seed=1, draws=draws, progress=False)

    return fit
