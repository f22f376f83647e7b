import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.errors import ConvergenceWarning
from epidraws.priors import Pooled

from support.helpers import assert_mean

STUDIES = pd.DataFrame({"cases": [3, 9], "n": [60, 80]})


def pooled(centre, table=STUDIES, seed=1, draws=1000, **arguments):
    prior = Pooled(centre=centre, centre_sd=0.05, scale=0.1)
    model = ed.MetaAnalysis(
        table, cases="cases", total="n", prior=prior, leave_one_out=False, **arguments
    )
    return model.fit(seed=seed, draws=draws, progress=False)


@pytest.fixture(scope="module")
def fits():
    return {"low": pooled(0.06), "high": pooled(0.12)}


@pytest.mark.parametrize("rule", ["pD", "pV"])
def test_the_mixtures_variance_includes_the_spread_between_models(fits, rule):
    mixture = ed.average(fits, weights=rule)
    table = mixture.tables()["weights"]
    deviances = [fit.groups["sample_stats"]["deviance"].values for fit in fits.values()]
    np.testing.assert_allclose(table.pV, [deviance.var() / 2 for deviance in deviances])
    dic = table.mean_deviance + table[rule]
    weights = np.exp(-(dic - dic.min()) / 2) / np.exp(-(dic - dic.min()) / 2).sum()
    np.testing.assert_allclose(table[f"weight_{rule}"], weights)
    parts = np.array([fit["pooled_prevalence"] for fit in fits.values()])
    mean = weights @ parts.mean(axis=1)
    within, between = weights @ parts.var(axis=1), weights @ (parts.mean(axis=1) - mean) ** 2
    assert between > 10 * within
    draws = mixture["pooled_prevalence"].values
    assert_mean(draws, mean)
    assert_mean((draws - mean) ** 2, within + between)
    # A draw of the mixture is one model's draw of every quantity.
    source = (parts == draws).argmax(axis=0)
    by_study = np.array([fit["study_prevalence"] for fit in fits.values()])
    np.testing.assert_array_equal(mixture["study_prevalence"], by_study[source, np.arange(4000)])


def test_the_weights_error_is_their_spread_between_seeds():
    tables = pd.DataFrame(
        pooled([0.06, 0.12], seed=seed).tables()["weights"].iloc[0] for seed in range(16)
    )
    for rule in ("pD", "pV"):
        ratio = tables[f"weight_{rule}"].var() / (tables[f"weight_{rule}_mcse"] ** 2).mean()
        assert 0.2 < ratio < 2.8  # The middle 99.9% of a chi-square on 15 degrees, over 15.


def test_each_subgroup_has_its_own_weights():
    table = pd.DataFrame({"cases": [60, 58, 120, 123], "n": 1000, "area": list("aabb")})
    mixture = pooled([0.06, 0.12], table, by="area")
    for area, rows in table.groupby("area"):
        joint = mixture.tables()["weights"].set_index("subgroup").loc[area].iloc[0]
        alone = pooled([0.06, 0.12], rows).tables()["weights"].iloc[0]
        error = np.hypot(joint.weight_pD_mcse, alone.weight_pD_mcse)
        assert joint.weight_pD == pytest.approx(alone.weight_pD, abs=4 * error)
        assert (joint.weight_pD > 0.5) == (area == "a")
        # A study's draw comes from the model that its own subgroup drew.
        together = np.corrcoef(
            mixture["centre"].sel(area=area), mixture["effect"][:, rows.index[0]]
        )
        assert together[0, 1] > 0.3


def test_a_model_that_has_not_converged_shows_through_and_survives_saving(fits, tmp_path):
    with pytest.warns(ConvergenceWarning):
        short = pooled(0.09, draws=30)
    with pytest.warns(ConvergenceWarning, match="short: "):
        mixture = ed.average({**fits, "short": short})
    mixture.save(tmp_path / "mixture.nc")
    loaded = ed.load(tmp_path / "mixture.nc")
    assert loaded.diagnose().overview.converged.tolist() == [True, True, False]
    assert loaded.tables()["weights"].equals(mixture.tables()["weights"])


def test_incidence_fits_with_other_groups_are_averaged_on_the_finer_ones():
    table = pd.DataFrame({"events": [20, 24, 31, 29], "years": 1000, "sex": list("ffmm")})
    fits = {
        name: ed.Incidence(table, events="events", time="years", by=by).fit(seed=1, progress=False)
        for name, by in (("one rate", ()), ("by sex", "sex"))
    }
    mixture = ed.average(fits)
    weights = mixture.tables()["weights"]
    # pD is the number of rates, with a Monte Carlo error near sqrt(2 pD / 1000).
    assert weights.pD.tolist() == pytest.approx([1, 2], abs=0.25)
    expected = weights.weight_pD @ np.array([[104 / 4000] * 2, [44 / 2000, 60 / 2000]])
    assert_mean(mixture["rate"], expected)
    assert all(mixture.plot(kind)._repr_png_() for kind in mixture.plots)


def test_the_order_of_grouping_columns_does_not_matter():
    table = pd.DataFrame(
        {"events": [100, 900, 200, 500], "years": 1e4, "sex": list("ffmm"), "area": list("abab")}
    )
    fits = [
        ed.Incidence(table, events="events", time="years", by=by).fit(seed=1, progress=False)
        for by in (["sex", "area"], ["area", "sex"])
    ]
    assert_mean(ed.average(fits)["rate"], table.events / 1e4)


def test_fits_of_different_data_are_refused(fits, fit):
    for other in (pooled(0.06, STUDIES.assign(cases=[3, 10])), fit):
        with pytest.raises(ed.InputError, match="different data"):
            ed.average([fits["low"], other])
    with pytest.raises(ed.InputError, match="Unknown weights for these fits 'loo'"):
        ed.average(fits, weights="loo")


def test_the_weighted_sum_keeps_the_mean_and_loses_the_spread_between_models(fits):
    mixture = ed.average(fits)
    weights = mixture.tables()["weights"]["weight_pD"].to_numpy()
    parts = np.array([fit["pooled_prevalence"] for fit in fits.values()])
    np.testing.assert_allclose(mixture["pooled_prevalence_weighted_sum"], weights @ parts)
    assert mixture["pooled_prevalence_weighted_sum"].std() < mixture["pooled_prevalence"].std() / 3
