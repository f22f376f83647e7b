"""`oncology`, from its simulated patients to an ICER, the value of the curve, and a workbook."""

import numpy as np
import pytest

import epidraws as ed

from support.spreadsheets import totals_of, with_changes

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def results():
    return ed.run("oncology", progress=False)


def test_the_totals_are_the_areas_under_the_averaged_curves(results):
    times, inputs = np.arange(241) / 12, results.inputs
    curves = (
        results.fits["curves"].at(time=times, distribution="average")._thinned("survival", 1000)
    )
    pfs, alive = (curves.sel(endpoint=end, arm="new drug").values for end in ("pfs", "os"))
    free, discount = np.minimum(pfs, alive), 1.035**-times
    years_free, years_progressed = (
        np.trapezoid(part * discount) / 12 for part in (free, alive - free)
    )
    qalys = (
        years_free * inputs["progression_free_utility"]
        + years_progressed * inputs["progressed_utility"]
    )
    cost = years_free * 10_500 + years_progressed * inputs["progressed_cost"]
    cost -= np.diff(alive) @ discount[1:] * inputs["last_month_cost"]
    cohort = results.projections["cohort"]
    for name, expected in (("qalys", qalys), ("cost", cost)):
        np.testing.assert_allclose(cohort[name].sel(strategy="new drug"), expected, rtol=1e-8)
    assert "independent" not in cohort.caveat


def test_the_value_of_knowing_the_curves_is_that_of_choosing_within_each_pair(results):
    decision, chosen = results.decision, results.inputs["choice_of_curve"].argmax("distribution")
    pair = 10 * chosen.sel(endpoint="pfs").values + chosen.sel(endpoint="os").values
    gain = decision["net_benefit"].diff("strategy").values.ravel()
    by_hand = sum(max(gain[pair == each].sum(), 0) for each in set(pair)) / 1000 - max(
        gain.mean(), 0
    )
    row = decision.tables()["evppi"].set_index("input").loc["choice_of_curve"]
    assert row["evppi"] == pytest.approx(by_hand, abs=2 * row["mcse"])
    assert 0 < row["evppi"] < decision.evpi()


def test_the_workbook_gives_a_draws_totals(results, tmp_path):
    results.model.export(tmp_path / "book", draws=3)
    (book,) = with_changes(tmp_path / "book/model.xlsx", {"draw": 1})
    for outcome in ("cost", "qalys"):
        expected = totals_of(results.projections["cohort"], book.totals, outcome, draw=0)
        assert book.totals[outcome].tolist() == pytest.approx(expected, rel=1e-9)
