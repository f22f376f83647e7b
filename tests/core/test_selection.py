"""Selecting a label, however a user's file spells it."""

import pytest

from epidraws.core.draws import Draws
from epidraws.core.draws.selection import select
from epidraws.errors import InputError

BY_TIME = Draws([1.0, 2.0, 3.0], {"time": [0.5, 5.0, 50.0]}, ["time"])


@pytest.mark.parametrize("wanted", [5, 5.0, "5", "5.0", " 5.00"])
def test_a_whole_number_may_have_decimal_zeros(wanted):
    assert select(BY_TIME, "time", wanted).item() == 2


def test_a_number_that_is_only_near_a_label_is_refused():
    with pytest.raises(InputError):
        select(BY_TIME, "time", "5.01")
