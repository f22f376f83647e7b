"""Matrices, frames and indexes as other libraries make them."""

import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import by, extend, product
from epidraws.trees import Chance, Choice, Condition, Tree

from support.helpers import share, three_states

STATES = ["well", "ill", "dead"]
MATRIX = pd.DataFrame([[0.8, 0.15, 0.05], [0.1, 0.6, 0.3], [0, 0, 1]], STATES, STATES)
SHUFFLED = MATRIX.iloc[[2, 0, 1], [1, 0, 2]]
WITH_COLUMN = SHUFFLED.rename_axis("from").reset_index()


def one_cycle(**moves):
    """The transition matrix, as found by projecting from each state in turn."""
    model = ed.Markov(STATES, **moves)
    return [model.project(state, cycles=1)["final"].values.ravel() for state in STATES]


@pytest.mark.parametrize(
    "matrix",
    [
        SHUFFLED,
        SHUFFLED.T.rename_axis(index="to", columns="from"),
        SHUFFLED.rename_axis(index="from", columns="to").stack(),
        SHUFFLED.rename_axis(index="from", columns="to").unstack(),
        xr.DataArray(MATRIX.to_numpy().T, dims=("to", "from")),
        MATRIX.reset_index(drop=True).iloc[::-1],
        WITH_COLUMN,
        pl.from_pandas(WITH_COLUMN),
        pl.from_pandas(WITH_COLUMN).lazy(),
        pl.from_pandas(MATRIX),
        pa.Table.from_pandas(WITH_COLUMN),
        pa.RecordBatch.from_pandas(WITH_COLUMN),
        pa.Table.from_pandas(SHUFFLED),
        xr.DataArray(SHUFFLED, dims=("origin", "next")),
        xr.DataArray(SHUFFLED.T, dims=("state_to", "state_from")),
        xr.DataArray(MATRIX.to_numpy()),
        [row for _, row in MATRIX[STATES[::-1]].iterrows()],
        [row for _, row in SHUFFLED.iterrows()],
    ],
    ids=lambda matrix: type(matrix).__name__,
)
def test_a_matrix_is_read_by_its_labels(matrix):
    np.testing.assert_allclose(one_cycle(probabilities=matrix), MATRIX)
    if not isinstance(matrix, pd.Series):
        np.testing.assert_allclose(one_cycle(probabilities={"usual": matrix}), MATRIX)


def test_unlabelled_rows_are_unclear_when_the_columns_are_in_another_order():
    with pytest.warns(EpidrawsWarning, match="unclear which row is which"):
        one_cycle(probabilities=MATRIX.reset_index(drop=True)[["ill", "well", "dead"]])


def test_rates_from_polars_are_not_transposed():
    rates = pl.DataFrame({"well": [0.0, 0.5], "ill": [0.1, 0.0]})
    result = ed.Markov(["well", "ill"], rates=rates).project("well", years=1)
    assert share(result, "ill") == pytest.approx((1 - np.exp(-0.6)) / 6)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_estimators_and_decisions_take_polars_and_arrow(convert, counts, fit):
    table = convert(counts.astype({"age_group": "category"}))
    model = ed.Incidence(table, events="events", time="years", by="age_group", reference="40-44")
    np.testing.assert_array_equal(model.fit(seed=1, progress=False)["rate"], fit["rate"])
    costs, effects = (
        convert(pd.DataFrame({"a": 0.0, "b": extra})) for extra in ([100, 300], [3, 1])
    )
    assert ed.Decision(costs, effects, threshold=100).evpi() == 100


def test_a_status_is_not_a_count():
    table = pd.DataFrame({"state": [1] * 8 + [2] * 2, "years": 5})
    with pytest.warns(EpidrawsWarning, match="only 1 and 2.*event_value"):
        ed.Incidence(table, events="state", time="years")
    for status, event_value in (
        (table["state"], 2),
        (table["state"].map({1: "alive", 2: "Dead"}), "dead"),
    ):
        model = ed.Incidence(
            table.assign(state=status), events="state", event_value=event_value, time="years"
        )
        assert "10 rows, 2 events, 50 of years" in repr(model)
    with pytest.raises(ed.InputError, match="Unknown level of 'state' '3'"):
        ed.Incidence(table, events="state", event_value=3, time="years")
    with pytest.warns(EpidrawsWarning, match="suggests the opposite"):
        ed.Incidence(table.assign(censored=2 - table["state"]), events="censored", time="years")


@pytest.mark.parametrize(
    "use", [three_states, lambda rate: product(rate, 2), lambda rate: extend(rate, age=0)]
)
def test_an_input_with_no_ages_left_is_named(use):
    with pytest.raises(ed.InputError, match="no age labels left"):
        use(by(age=dict.fromkeys(range(40, 50), 0.1)).sel(age=slice(60, 70)))


def test_a_decision_with_no_draws_is_refused():
    nothing = xr.DataArray(np.zeros((0, 2)), {"strategy": ["a", "b"]}, ("draw", "strategy"))
    with pytest.raises(ed.InputError, match="no draws left"):
        ed.Decision(nothing, nothing)


ONSET = xr.DataArray([[0.1, 0.2], [0.3, 0.4]], {"sex": ["f", "m"], "area": ["a", "b"]})


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        (pd.Series([0.1, 0.3], pd.interval_range(40, 60, 2, closed="left", name="age")), 0.4),
        (ONSET.stack(cell=("sex", "area")), 2 * ONSET.values),
        (ONSET.to_series(), 2 * ONSET.values),
        (
            xr.DataArray(ONSET.values, {"chain": [0, 1], "draw": [0, 1]}).stack(
                chain_draw=("chain", "draw")
            ),
            2 * ONSET.values.ravel(),
        ),
        (by("arm/site", {"a/b": 0.1, "c": 0.2}), np.array([0.2, 0.4])),
        (xr.DataArray([0.1, 0.2], {" ": np.array([1, "b"], dtype=object)}), np.array([0.2, 0.4])),
        (xr.DataArray(0.1, attrs={"units": "days since onset", "scale_factor": 10}), 0.2),
        (xr.DataArray(0.1, attrs={"source": {"year": np.int64(1)}, "note": None, 3: True}), 0.2),
    ],
)
def test_any_index_name_and_attribute_projects_saves_and_loads(rate, hazard, tmp_path):
    result = three_states(rate).project("well", age=49, years=2)
    np.testing.assert_allclose(result["final"].sel(state="well"), np.exp(-hazard))
    result.save(tmp_path / "result.nc")
    loaded = ed.load(tmp_path / "result.nc")
    xr.testing.assert_identical(loaded["trace"], result["trace"])
    for slot, original in result.setup.inputs.items():
        xr.testing.assert_equal(loaded.setup.inputs[slot], original)
        assert loaded.setup.inputs[slot].attrs.get("units") == original.attrs.get("units")


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda original: pickle.loads(pickle.dumps(original))]
)
def test_a_copy_of_a_model_gives_the_same_result(duplicate):
    flu = Condition("flu", utility=0.5, duration=0.1, cost=10)
    tree = Tree(Choice({"wait": Chance({"ill": (0.3, flu), "well": "rest"}), "infect": flu}))
    np.testing.assert_allclose(duplicate(tree).evaluate()["cost"], [3, 10])
    result = duplicate(three_states(by(sex={"f": 0.1}))).project("well", years=1)
    assert share(duplicate(result), "well") == pytest.approx(np.exp(-0.1))


@pytest.mark.parametrize("statuses", [["2.0", "1.0"], ["dead", "alive"]])
@pytest.mark.parametrize("faulty", ["NA", "", "#DIV/0!"])
def test_a_missing_status_is_not_taken_for_no_event(statuses, faulty):
    def model(column):
        table = pd.DataFrame({"status": column, "years": 5})
        return ed.Incidence(
            table, events="status", event_value=statuses[0].removesuffix(".0"), time="years"
        )

    assert "4 rows, 2 events" in repr(model(statuses * 2))
    with pytest.raises(ed.InputError, match="row 5, column 'status'"):
        model([*statuses * 2, faulty])


@pytest.mark.parametrize(
    "matrix",
    [MATRIX.unstack(), xr.DataArray(SHUFFLED.to_numpy(), {"to": list(SHUFFLED)}, ("from", "to"))],
)
def test_a_matrix_whose_rows_cannot_be_told_is_refused(matrix):
    with pytest.raises(ed.InputError, match="Name the two levels|Label both"):
        one_cycle(probabilities=matrix)
