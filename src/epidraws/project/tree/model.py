"""A probability tree, as the user states and evaluates it."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws import Input, pair
from epidraws.core.draws.measures import PROBABILITY, RATIO
from epidraws.core.draws.uses import as_people, as_yearly_rate, question_kind
from epidraws.core.errors import InputError, quoted_list, warn
from epidraws.core.origins import caveat_of, origins_of, warn_if_unconverged
from epidraws.project.cohort.corrections import cycle_weights
from epidraws.project.cohort.matrices import TOLERANCE
from epidraws.project.cohort.projection import Projection
from epidraws.project.cohort.transitions import is_rest
from epidraws.project.tree import shape
from epidraws.project.tree.burden import LIFE_YEARS_LOST, Burden
from epidraws.project.tree.expectation import Expectation, Leaf
from epidraws.project.tree.lifetime import Lifetime, by_attained_age
from epidraws.project.tree.nodes import (
    LIFE,
    Chance,
    Condition,
    Independent,
    Node,
    Projected,
    branches,
)
from epidraws.project.tree.subgroups import Subgroups, as_input

MAX_VALUES = 200_000_000
_PATH_DRAWS = 1000
_LIMITS = {"utility": (0, 1), "duration": (0, np.inf), "lag": (0, 200)}


@dataclass(eq=False)
class _Named:
    """A key that reads as its text, and differs from any other with the same text."""

    text: str

    def __str__(self) -> str:
        return self.text


@explains_bad_arguments
class Tree:
    """What follows one case of a disease. Any input may hold draws, and vary by subgroup.

    Args:
        root: A `Chance`, `Independent`, `Choice`, `Condition` or `Projected`; or a list of them.
        age: The age at the start, if mortality or background varies by age.
        mortality: Death rates from all causes by attained age, such as `life_table` gives.
        background: The utility of people without the disease, by attained age.
        discount: The yearly discount rate of costs and QALYs: 0.03 for 3%.

    Example:
        Tree(Chance({"ill": (0.3, Condition("flu", utility=0.7, duration=0.02)), "well": "rest"}))
    """

    def __init__(
        self,
        root: Node,
        *,
        age: Input = None,
        mortality: Input = 0,
        background: Input = 1,
        discount: float = 0.0,
    ) -> None:
        if not isinstance(discount, Real) or not 0 <= discount < 1:
            raise InputError(f"discount is a share, such as 0.035 for 3.5%, not {discount!r}.")
        self._root: Node = root
        self._discount: float = discount
        self._places: dict[int, tuple[Any, str]] = shape.places(root)
        self._arguments: dict[str, Any] = {
            "age": age,
            "mortality": mortality,
            "background": background,
        }
        mortality = as_yearly_rate(as_input(mortality, "mortality"), "mortality", None)
        self._strategies: dict[str, dict[int, str]] = shape.strategies(root)
        self._inputs: dict[Any, xr.DataArray] = {
            "mortality": by_attained_age(mortality, "mortality"),
            "background": by_attained_age(background, "background"),
        }
        if age is None and any(len(own["attained age"]) > 1 for own in self._inputs.values()):
            raise InputError("mortality or background varies by age. Give the age at the start.")
        self._inputs["age"] = as_input(0 if age is None else age, "age")
        for key, (node, place) in self._places.items():
            for field, value in self._stated(node, place).items():
                array = self._inputs[key, field] = as_input(
                    value, name := f"The {field} of {place}"
                )
                if field.startswith("probability"):
                    question_kind(array, name, [PROBABILITY, RATIO], "a probability")

    def __getstate__(self) -> dict[str, Any]:
        """Nodes go by their identity, which a copy does not share, so a copy is built afresh."""
        return {"root": self._root, "discount": self._discount, **self._arguments}

    def __setstate__(self, arguments: dict[str, Any]) -> None:
        Tree.__init__(self, **arguments)

    def _stated(self, node: Any, place: str) -> dict[str, Any]:
        if isinstance(node, Condition):
            stated = {key: own for key, own in vars(node).items() if key != "cause"}
            if (
                isinstance(node.duration, int | float)
                and not node.duration
                and np.any((node.utility != 1) | np.any(node.yearly_cost != 0))
            ):
                raise InputError(f"{place} has a utility or a yearly cost, and no duration.")
            return stated | (
                {"duration": np.inf}
                if isinstance(node.duration, str) and node.duration == LIFE
                else {}
            )
        if isinstance(node, Projected):
            return {"lag": node.lag, **_outcomes(node, place, self._discount)}
        chances = {
            label: own
            for label, (own, _) in branches(node).items()
            if isinstance(node, Chance | Independent)
        }
        if sum(map(is_rest, chances.values())) > isinstance(node, Chance):
            raise InputError(f"At {place}: a Chance may have one 'rest', and an Independent none.")
        for label, (_, child) in branches(node).items():
            if child is None and isinstance(node, Independent):
                raise InputError(
                    f"At {place}: {label!r} leads to nothing. Give (probability, node)."
                )
        return {f"probability {label!r}": own for label, own in chances.items() if not is_rest(own)}

    def __repr__(self) -> str:
        rows = shape.outline(self._root, {})
        conventions = (
            "Durations and lags are in years, and mortality is a yearly rate. A utility of 0 for "
            f"life is a death. Costs and QALYs are discounted at {self._discount:.1%} a year."
        )
        return "\n".join([*(f"{'  ' * depth}{text}" for depth, _, text in rows), conventions])

    def evaluate(
        self,
        *,
        cases: Input = None,
        people: Input = None,
        draws: int | None = None,
        name: str = "tree",
        caveat: str = "",
    ) -> Burden:
        """The expected QALYs lost and costs, for every draw, subgroup and strategy.

        Args:
            cases: New cases by subgroup, for the population's burden. Each subgroup then gets a
                further label, "all", whose figures for one case are weighted by these.
            people: The population by subgroup, for the burden per 1,000.
            draws: Take this many draws, evenly spaced, from each input.
            name: What reports and exports call the result.
            caveat: Text shown with every result.
        """
        if people is not None and cases is None:
            raise InputError("people goes with cases.")
        counts = {
            key: as_people(as_input(own, key), key)
            for key, own in (("cases", cases), ("people", people))
            if own is not None
        }
        given = self._inputs | counts
        names = {
            key: key if isinstance(key, str) else f"The {key[1]} of {self._places[key[0]][1]}"
            for key in given
        }
        paired, numbers = pair({_Named(names[key]): own for key, own in given.items()}, draws)
        inputs = dict(zip(given, paired.values(), strict=True))
        subgroups = Subgroups(inputs.values(), numbers)
        self._check_size(subgroups, counts)
        warn_if_unconverged(inputs.values(), "tree")
        tables = (inputs.pop("mortality"), inputs.pop("background"))
        arrays = {key: subgroups.array(own, names[key]) for key, own in inputs.items()}
        for key, own in arrays.items():
            field = key if isinstance(key, str) else key[1]
            low, high = (
                (0, 1)
                if field.startswith("probability")
                else (0, 1e300)
                if isinstance(key, str)
                else _LIMITS.get(field, (-1e300, 1e300))
            )
            subgroups.require((own >= low) & (own <= high), own, f"{names[key]} is {{}}")
        lifetime = Lifetime(arrays["age"], *tables, self._discount, subgroups)
        leaves, deaths, probabilities = {}, {}, {}
        for key, (node, place) in self._places.items():
            stated = {field[1]: value for field, value in arrays.items() if field[0] == key}
            if isinstance(node, Chance | Independent):
                probabilities[key] = _probabilities(node, place, stated, subgroups)
            elif isinstance(node, Condition | Projected):
                leaves[key] = _leaf(node, place, stated, lifetime)
                deaths[key] = _life_years_leaf(node, stated, lifetime)
        expectation = Expectation(leaves, probabilities)
        totals = {
            label: expectation.by_cause(self._root, own) for label, own in self._strategies.items()
        }
        dying = Expectation(deaths, probabilities)
        for label, chosen in self._strategies.items():
            totals[label][LIFE_YEARS_LOST] = dying.by_cause(self._root, chosen)["qalys_lost"]
        about = {
            "name": name,
            "caveat": caveat_of(given.values(), [caveat]),
            "origins": [origin.as_dict() for origin in origins_of(given.values())],
            "description": [
                f"a tree of {len(leaves)} conditions, {len(numbers):,} draws, discounted at "
                f"{self._discount:.1%} a year."
            ],
            "outline": shape.outline(self._root, probabilities),
        }
        return Burden.of(
            totals,
            subgroups,
            {key: arrays[key] for key in counts},
            self._paths(probabilities),
            about,
        )._inherit_from(paired.values())

    def _check_size(self, subgroups: Subgroups, counts: Mapping[str, xr.DataArray]) -> None:
        if "strategy" in subgroups.labels and len(self._strategies) > 1:
            raise InputError(
                "Give the strategies either by Choice nodes, or by inputs that vary by strategy."
            )
        causes = {getattr(node, "cause", None) for node, _ in self._places.values()}
        if (
            size := int(np.prod(subgroups.shape, dtype=float)) * len(causes) * len(self._strategies)
        ) > MAX_VALUES:
            raise InputError(
                f"The results need {size:,} values; the limit is {MAX_VALUES:,}. Use fewer draws."
            )
        for key, own in counts.items():
            if lacking := set(subgroups.labels) - {"strategy", *own.dims}:
                raise InputError(
                    f"{key} is not given by {quoted_list(lacking)}, so it would count in each."
                )
        if counts:
            subgroups.require_apart()
        if subgroups.alike:
            warn(
                f"{quoted_list(subgroups.alike)} have the same labels, and are crossed. If they are "
                "one thing, give them one name."
            )

    def _paths(self, probabilities: Mapping[int, Mapping[str, Any]]) -> dict[str, pd.DataFrame]:
        thinned = {
            key: {
                label: own[..., :: max(1, own.shape[-1] // _PATH_DRAWS)]
                for label, own in each.items()
            }
            for key, each in probabilities.items()
        }
        rows = [
            (" > ".join(labels), np.mean(own))
            for labels, own in shape.paths(self._root, thinned) or ()
        ]
        return {"paths": pd.DataFrame(rows, columns=["path", "mean_probability"])} if rows else {}


def _outcomes(node: Projected, place: str, discount: float) -> dict[str, xr.DataArray]:
    projection = node.projection
    named = {key: own for key in ("cost", "qalys_lost", "qalys") if (own := getattr(node, key))}
    if not isinstance(projection, Projection) or not named or {"qalys", "qalys_lost"} <= set(named):
        raise InputError(
            f"{place} needs a Markov projection, and the name of its cost, or of either its "
            "qalys_lost or its qalys."
        )
    people = projection["trace"].sum("state")
    if not np.allclose(people, 1):
        raise InputError(f"The projection of {place} must follow one person.")
    for outcome in named.values():
        projection.by_cycle(outcome)
        if (rate := projection.setup.discounts[outcome]) != discount:
            raise InputError(
                f"At {place}: {outcome!r} is discounted at {rate:g}, and the tree at {discount:g}."
            )
    return {key: projection[own] for key, own in named.items()} | _years_lived(projection, discount)


def _years_lived(projection: Projection, discount: float) -> dict[str, xr.DataArray]:
    """Its discounted life-years; none if it has no deaths, and so says nothing of them."""
    setup = projection.setup
    if not setup.rules.dead:
        return {}
    living = projection["trace"].drop_sel(state=setup.rules.dead).sum("state")
    opening, closing = cycle_weights(setup.correction, setup.cycles)
    weights = (np.r_[opening, 0] + np.r_[0, closing]) * (1 + discount) ** -living["time"]
    return {"life_years": (living * weights).sum("time") * setup.rules.cycle_length}


def _probabilities(
    node: Any, place: str, stated: Mapping[str, np.ndarray], subgroups: Subgroups
) -> dict[str, np.ndarray]:
    found = {label: stated.get(f"probability {label!r}") for label in branches(node)}
    total = sum(stated.values(), np.zeros((1,) * len(subgroups.shape)))
    if isinstance(node, Chance):
        valid = (
            total <= 1 + TOLERANCE if len(stated) < len(found) else np.abs(total - 1) <= TOLERANCE
        )
        subgroups.require(valid, total, f"The branches of {place} sum to {{}}")
    return {label: np.maximum(1 - total, 0) if own is None else own for label, own in found.items()}


def _leaf(node: Any, place: str, stated: Mapping[str, np.ndarray], lifetime: Lifetime) -> Leaf:
    lag, reached = stated["lag"], lifetime.weight(stated["lag"])
    cost = stated.get("cost", 0) * reached
    if isinstance(node, Projected):
        lost = stated.get("qalys_lost", 0) * reached
        if "qalys" in stated:
            end = lag + node.projection.setup.cycles * node.projection.setup.rules.cycle_length
            lost = lifetime.until(end, True) - lifetime.until(lag, True) - stated["qalys"] * reached
        return Leaf(str(node.cause), cost, lost)
    end = lag + stated["duration"]
    if np.isinf(end).any() and not lifetime.ends:
        raise InputError(f"{place} lasts for life, so the tree needs mortality.")
    if stated["yearly_cost"].any():
        cost = cost + stated["yearly_cost"] * (
            lifetime.until(end, False) - lifetime.until(lag, False)
        )
    return Leaf(
        str(node.cause),
        cost,
        0.0,
        1 - stated["utility"],
        lifetime.until(lag, True),
        lifetime.until(end, True),
    )


def _life_years_leaf(node: Any, stated: Mapping[str, np.ndarray], lifetime: Lifetime) -> Leaf:
    """The same leaf, for which only death is a loss and every year of life counts as one."""
    cause, lag = str(node.cause), stated["lag"]
    if "life_years" in stated:
        end = lag + node.projection.setup.cycles * node.projection.setup.rules.cycle_length
        expected = lifetime.until(end, False) - lifetime.until(lag, False)
        return Leaf(cause, 0.0, expected - stated["life_years"] * lifetime.weight(lag))
    if isinstance(node, Projected):
        return Leaf(cause, 0.0)
    is_death = (stated["utility"] == 0) & np.isinf(stated["duration"])
    if not is_death.any():
        return Leaf(cause, 0.0)
    opens, closes = (lifetime.until(time, False) for time in (lag, lag + stated["duration"]))
    return Leaf(cause, 0.0, 0.0, is_death.astype(float), opens, closes)
