"""Prevalence from a survey, in designs small enough to work out."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed


def test_a_simple_random_sample_has_the_textbook_error():
    people = pd.DataFrame({"ill": ["yes"] * 30 + ["no"] * 70, "w": 5})
    row = ed.survey.prevalence(people, outcomes="ill", weight="w").iloc[0]
    assert (row.estimate, row.se) == pytest.approx((0.3, np.sqrt(0.3 * 0.7 / 99)))


def test_a_stratum_with_one_cluster_is_refused():
    people = pd.DataFrame({"ill": [0, 1, 0, 1], "w": 1, "area": list("aabb"), "town": [1, 2, 1, 1]})
    with pytest.raises(ed.InputError, match="stratum 'b' has one cluster"):
        ed.survey.prevalence(people, outcomes="ill", weight="w", strata="area", cluster="town")
