"""sick-sicker, against a plain loop and its authors' conclusions."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed

from support.bundled_studies import plain_inputs
from support.study_references import sick_sicker as reference

pytestmark = pytest.mark.slow


def test_sick_sicker_agrees_with_a_plain_loop_and_with_its_authors_choices(tmp_path):
    results = ed.run("sick-sicker", tmp_path, progress=False)
    for strategy in ("usual care", "A", "B", "AB"):
        expected = reference.cost_and_qalys(plain_inputs(results), "A" in strategy, "B" in strategy)
        ours = [results.decision[name].sel(strategy=strategy) for name in ("cost", "effect")]
        np.testing.assert_allclose(ours, expected, rtol=1e-9)
    table = pd.read_csv(tmp_path / "icers.csv").set_index("strategy")
    assert table.status.to_dict() == {
        "usual care": "frontier",
        "B": "frontier",
        "A": "dominated",
        "AB": "frontier",
    }
    # The authors find usual care best below $80,000, B up to $120,000, then AB, on a coarse grid.
    best = ed.load(tmp_path / "decision.nc").curves([60_000, 100_000, 150_000]).query("optimal")
    assert best.strategy.tolist() == ["usual care", "B", "AB"]
