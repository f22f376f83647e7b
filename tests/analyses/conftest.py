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
