"""pcos-prevalence, against quadrature."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed

from support.environment import ROOT
from support.helpers import assert_mean, assert_sd
from support.study_references import pcos_prevalence as reference

pytestmark = pytest.mark.slow


def test_pcos_prevalence_agrees_with_quadrature_and_reports_its_weights(cli, tmp_path):
    assert cli("run", "pcos-prevalence", "--out", tmp_path)[0] == 0
    page = (tmp_path / "report.html").read_text()
    assert "forest plot" in page
    assert "Weight pV" in page
    published = pd.read_csv(tmp_path / "published.csv")
    mixture, summed = (
        published[published.quantity == name] for name in published.quantity.unique()
    )
    assert (len(mixture), len(summed)) == (6, 6)
    assert mixture.published.between(mixture.ours_lower, mixture.ours_upper).all()
    ours_width, summed_width = (
        np.ravel(rows.ours_upper - rows.ours_lower) for rows in (mixture, summed)
    )
    published_width = np.ravel(mixture.published_upper - mixture.published_lower)
    assert (abs(summed_width - published_width) < abs(ours_width - published_width)).all()

    fit = ed.load(tmp_path / "pooled.nc")
    pools = pd.read_csv(ROOT / "data/pcos/prevalence_pools.csv").groupby(["ethnicity", "criteria"])
    for (ethnicity, criteria), studies in pools:
        moments = reference.pooled_moments(studies.cases, studies.women)
        models = fit.tables()["weights"].query(f"subgroup == '{ethnicity}; {criteria}'")
        weights = models.set_index("model").loc[moments.index, "weight_pD"]
        mean = weights @ moments["mean"]
        pool = {"ethnicity": ethnicity, "criteria": criteria}
        # A mixture has the spread within and between its models. A weighted sum of independent
        # draws has the squared weights, and no spread between models.
        for quantity, variance in (
            ("pooled_prevalence", weights @ (moments["variance"] + (moments["mean"] - mean) ** 2)),
            ("pooled_prevalence_weighted_sum", weights**2 @ moments["variance"]),
        ):
            assert_mean(fit[quantity].sel(pool), mean)
            assert_sd(fit[quantity].sel(pool), variance**0.5)
