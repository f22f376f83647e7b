"""obesity-england, against its exact expectations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epidraws as ed

from support.bundled_studies import warns_exactly
from support.environment import ROOT
from support.study_references import england as reference

pytestmark = pytest.mark.slow


def replace_once(path, old, new):
    text = path.read_text()
    assert text.count(old) == 1
    path.write_text(text.replace(old, new))


def shorten_and_name_the_fits(study, draws):
    """Edit a copy of the study to simulate more people in fewer draws."""
    replace_once(study, "size = 400_000", "size = 2_000_000")
    replace_once(study, "projected_draws = 100", f"projected_draws = {draws}")
    # The simulation takes its draws from these fits, so the same ones are asked for by name.
    replace_once(
        study,
        "[inputs]\n",
        """[inputs]
shares = { fit = "bmi", quantity = "share" }
hypertension = { fit = "hypertension", quantity = "transition_rate" }
"knee osteoarthritis" = { fit = "knee", quantity = "transition_rate" }
""",
    )
    replace_once(study, "threshold = 20_000", "threshold = 20_000\nparameters = []")


def expected(results, draw, shift):
    """The exact expectations for one draw, summed over both sexes."""
    by_sex = []
    for sex in ("female", "male"):
        onset_rates = {}
        for name in ("hypertension", "knee osteoarthritis"):
            rate = results.inputs[name][draw].sel(sex=sex, transition="onset")
            onset_rates[name] = np.interp(reference.AGES, rate["age"], rate, left=0)
        shares = results.inputs["shares"][draw].sel(sex=sex)
        by_sex.append(reference.england_expectations(sex, shares, onset_rates, shift))
    return reference.Expectations(*(female + male for female, male in zip(*by_sex, strict=True)))


def test_obesity_england_tends_to_its_exact_expectations(cli, tmp_path):
    cli("new", "obesity-england", tmp_path)
    study = tmp_path / "obesity-england.toml"
    draws = 2
    shorten_and_name_the_fits(study, draws)
    with warns_exactly("The stated prevalence of 'stroke', 'diabetes'", "The stated mortality of"):
        results = ed.run(study, tmp_path / "out", progress=False)

    england = results.projections["england"]
    for draw in range(draws):
        usual, lighter = expected(results, draw, 0), expected(results, draw, -1)
        unchanged, changed = {"strategy": "no change"}, {"strategy": "one unit lower"}
        for name, select, exact in (
            ("share_above", unchanged | {"level": "30"}, usual.obese / usual.adults),
            ("cost", unchanged, usual.cost),
            ("qalys", unchanged, usual.qalys),
            ("cases_avoided", changed, usual.new_cases - lighter.new_cases),
            ("incremental_cost", changed, lighter.cost - usual.cost),
            ("incremental_qalys", changed, lighter.qalys - usual.qalys),
        ):
            ours = england.unadjusted(name)[draw].sel(select)
            noise = england.noise(name).sel(select)
            # The noise is estimated from forty batches, so the limit is a quantile of t.
            np.testing.assert_array_less(
                abs(ours - exact), stats.t.isf(stats.norm.sf(4), 38) * noise, err_msg=name
            )
    assert pd.read_csv(tmp_path / "out/icers.csv").strategy[0] == "one unit lower"
    assert (
        pd.read_csv(tmp_path / "out/summary.csv")
        .query("quantity.str.contains('qalys')")
        .note.str.contains("Some inputs are assumed")
        .all()
    )


def test_englands_cases_have_their_printed_scores_on_average():
    """The norm times the multiplier, over the cases of 2016. One held at 1 leaves them the norm."""
    diseases = pd.read_csv(ROOT / "data/england/diseases.csv")
    people = pd.read_csv(ROOT / "data/england/people.csv")
    utilities = diseases.query("measure == 'utility'")
    assert len(utilities) == 21
    for row in utilities.itertuples():
        measure = "incidence" if "cancer" in row.disease else "prevalence"
        bands = diseases.groupby(["disease", "sex", "measure"]).get_group(
            (row.disease, row.sex, measure)
        )
        counts = people.query("sex == @row.sex")["population"].to_numpy()
        cases = counts * reference.by_single_age(bands.age_group, bands.value)[:91]
        norm = np.average(reference.ara_and_brazier(row.sex)[:91], weights=cases)
        # The multipliers are rounded to three decimals.
        assert row.value * norm == pytest.approx(min(float(row.printed), norm), abs=0.0005)
