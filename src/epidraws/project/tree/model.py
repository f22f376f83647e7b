"""A probability tree, as the user states and evaluates it."""

from collections import defaultdict
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws import Input, pair_draws
from epidraws.core.draws.point_of_use import as_people, as_yearly_rate
from epidraws.core.errors import InputError, quoted_list, warn
from epidraws.core.origins import caveat_of, origins_of, warn_if_unconverged
from epidraws.project.tree.burden import Burden, StrategyTotals
from epidraws.project.tree.expectation import Expectation
from epidraws.project.tree.inputs import (
    InputKey,
    branch_probabilities,
    checked_arrays,
    node_inputs,
)
from epidraws.project.tree.leaves import Leaf, ProjectedTotals, Spell
from epidraws.project.tree.lifetime import Lifetime, by_attained_age
from epidraws.project.tree.nodes import Chance, Condition, Independent, Node, Projected
from epidraws.project.tree.outline import outline
from epidraws.project.tree.structure import (
    LocatedNode,
    Strategy,
    list_strategies,
    locate_nodes,
    path_table,
)
from epidraws.project.tree.subgroups import ATTAINED_AGE, Subgroups, as_input

MAX_VALUES = 200_000_000
_MORTALITY = InputKey("mortality")
_BACKGROUND = InputKey("background")
_AGE = InputKey("age")


class _NodeValues(NamedTuple):
    """The branches' probabilities, and the leaves in QALYs and in life-years, by node identity."""

    probabilities: dict[int, dict[str, np.ndarray]]
    qaly_leaves: dict[int, Leaf]
    life_year_leaves: dict[int, Leaf]


@explains_bad_arguments
class Tree:
    """A probability tree: what may follow one case of an acute disease, and what that costs.

    Along a path, with t the years since the start, S survival from the life table and r the
    discount rate:

        QALYs lost = integral of background(age + t) S(t) (1 + r)^-t (1 - U(t)) dt

    U(t) is the product of the utilities of the spells that run at t. The integral is exact for
    rates that are constant within bands. Any input may hold draws, and vary by subgroup.

    Args:
        root: A `Chance`, `Independent`, `Choice`, `Condition` or `Projected`; or a list of them,
            all of which happen. A node may be used in several places, with the same draws.
        age: The age at the start, if mortality or background varies by age.
        mortality: Death rates from all causes by attained age, such as `life_table` gives.
        background: The utility of people without the disease, by attained age.
        discount: The yearly discount rate of costs and QALYs: 0.03 for 3%.

    Example:
        >>> from epidraws.trees import Chance, Condition, Tree
        >>> stay = Condition("hospital", utility=0.4, duration=0.05, cost=8000)
        >>> visit = Condition("visit", utility=0.8, duration=0.02, cost=50)
        >>> tree = Tree(Chance({"severe": (0.1, stay), "mild": ("rest", visit)}), background=0.9)
        >>> round(tree.evaluate()["qalys_lost"].item(), 4)
        0.0059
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
        self._arguments: dict[str, Input] = {
            "age": age,
            "mortality": mortality,
            "background": background,
        }
        self._nodes: dict[int, LocatedNode] = locate_nodes(root)
        death_rate = as_yearly_rate(as_input(mortality, "mortality"), "mortality", None)
        self._strategies: dict[str, Strategy] = list_strategies(root)
        self._inputs: dict[InputKey, xr.DataArray] = {
            _MORTALITY: by_attained_age(death_rate, "mortality"),
            _BACKGROUND: by_attained_age(background, "background"),
        }
        varies_by_age = any(table.sizes[ATTAINED_AGE] > 1 for table in self._inputs.values())
        if age is None and varies_by_age:
            raise InputError("mortality or background varies by age. Give the age at the start.")
        self._inputs[_AGE] = as_input(0 if age is None else age, "age")
        for node, location in self._nodes.values():
            self._inputs |= node_inputs(node, location, discount)

    def evaluate(
        self,
        *,
        cases: Input = None,
        people: Input = None,
        draws: int | None = None,
        name: str = "tree",
        caveat: str = "",
    ) -> Burden:
        """Work out the expected QALYs lost and costs, for every draw, subgroup and strategy.

        Args:
            cases: New cases by subgroup, for the population's burden. Each subgroup then gets a
                further label, "all", whose figures for one case are weighted by these.
            people: The population by subgroup, for the burden per 1,000. It needs `cases`.
            draws: Take this many draws, evenly spaced, from each input.
            name: What reports and exports call the result.
            caveat: Text shown with every result.

        Returns:
            A `Burden`, with `qalys_lost` and `cost` for one case, in all and by cause.

        Example:
            With `tree` from the example of `Tree`:

            >>> from epidraws.inputs import by
            >>> burden = tree.evaluate(cases=by(sex={"female": 120, "male": 80}))
            >>> burden["total_cost"].to_series().round().to_dict()
            {'female': 101400.0, 'male': 67600.0, 'all': 169000.0}
        """
        counts = _read_counts(cases, people)
        inputs = self._inputs | counts
        paired, draw_numbers = pair_draws(inputs, draws)
        subgroups = Subgroups(paired.values(), draw_numbers)
        self._check_subgroups(subgroups, counts)
        warn_if_unconverged(paired.values(), "tree")

        numbers = {key: paired[key] for key in inputs if key not in (_MORTALITY, _BACKGROUND)}
        arrays = checked_arrays(numbers, subgroups)
        lifetime = Lifetime(
            arrays[_AGE], paired[_MORTALITY], paired[_BACKGROUND], self._discount, subgroups
        )
        node_values = self._value_nodes(arrays, lifetime, subgroups)
        burden = Burden.of(
            self._totals_by_strategy(node_values),
            {key.field: arrays[key] for key in counts},
            subgroups,
            paths=path_table(self._root, node_values.probabilities),
            outline=outline(self._root, node_values.probabilities),
            name=name,
            caveat=caveat_of(inputs.values(), [caveat]),
            description=(
                f"a tree of {len(node_values.qaly_leaves)} conditions, {len(draw_numbers):,} "
                f"draws, discounted at {self._discount:.1%} a year."
            ),
            origins=origins_of(inputs.values()),
        )
        return burden._inherit_from(paired.values())

    def _check_subgroups(
        self, subgroups: Subgroups, counts: Mapping[InputKey, xr.DataArray]
    ) -> None:
        """Refuse subgroups that clash with the strategies, are too many, or cannot be added up."""
        if "strategy" in subgroups.labels and len(self._strategies) > 1:
            raise InputError(
                "Give the strategies either by Choice nodes, or by inputs that vary by strategy."
            )
        causes = {getattr(node, "cause", None) for node, _ in self._nodes.values()}
        size = int(np.prod(subgroups.shape, dtype=float)) * len(causes) * len(self._strategies)
        if size > MAX_VALUES:
            raise InputError(
                f"The results need {size:,} values; the limit is {MAX_VALUES:,}. Use fewer draws."
            )
        for key, count in counts.items():
            if lacking := set(subgroups.labels) - {"strategy", *count.dims}:
                raise InputError(
                    f"{key} is not given by {quoted_list(lacking)}, so it would count in each."
                )
        if counts:
            subgroups.require_disjoint()
        if alike := subgroups.dims_with_same_labels:
            warn(
                f"{quoted_list(alike)} have the same labels, and are crossed. If they are "
                "one thing, give them one name."
            )

    def _value_nodes(
        self, arrays: Mapping[InputKey, np.ndarray], lifetime: Lifetime, subgroups: Subgroups
    ) -> _NodeValues:
        """Each node's numbers, in the form that expectations are taken of."""
        fields_by_node: dict[int | None, dict[str, np.ndarray]] = defaultdict(dict)
        for key, array in arrays.items():
            fields_by_node[key.node_id][key.field] = array

        probabilities = {}
        leaves: dict[int, Spell | ProjectedTotals] = {}
        for node_id, (node, location) in self._nodes.items():
            fields = fields_by_node[node_id]
            if isinstance(node, Chance | Independent):
                probabilities[node_id] = branch_probabilities(node, location, fields, subgroups)
            elif isinstance(node, Condition):
                spell = Spell(str(node.cause), **fields)
                spell.require_an_end(lifetime, location)
                leaves[node_id] = spell
            elif isinstance(node, Projected):
                leaves[node_id] = ProjectedTotals(node, **fields)
        return _NodeValues(
            probabilities,
            {node_id: leaf.qaly_leaf(lifetime) for node_id, leaf in leaves.items()},
            {node_id: leaf.life_year_leaf(lifetime) for node_id, leaf in leaves.items()},
        )

    def _totals_by_strategy(self, node_values: _NodeValues) -> dict[str, StrategyTotals]:
        """Take expectations twice: with losses in QALYs, and again with only deaths as losses."""
        probabilities = node_values.probabilities
        in_qalys = Expectation(self._root, node_values.qaly_leaves, probabilities)
        in_life_years = Expectation(self._root, node_values.life_year_leaves, probabilities)
        totals = {}
        for name, strategy in self._strategies.items():
            expected = in_qalys.by_cause(strategy)
            totals[name] = StrategyTotals(
                qalys_lost=expected.loss,
                cost=expected.cost,
                episodes=expected.episodes,
                life_years_lost=in_life_years.by_cause(strategy).loss,
            )
        return totals

    def __repr__(self) -> str:
        rows = ["  " * row.depth + row.text for row in outline(self._root, probabilities={})]
        conventions = (
            "Durations and lags are in years, and mortality is a yearly rate. A utility of 0 for "
            f"life is a death. Costs and QALYs are discounted at {self._discount:.1%} a year."
        )
        return "\n".join([*rows, conventions])

    def __getstate__(self) -> dict[str, Any]:
        """Nodes go by their identity, which a copy does not share, so a copy is built afresh."""
        return {"root": self._root, "discount": self._discount, **self._arguments}

    def __setstate__(self, arguments: dict[str, Any]) -> None:
        Tree.__init__(self, **arguments)


def _read_counts(cases: Input, people: Input) -> dict[InputKey, xr.DataArray]:
    """Those of the two that were given, as numbers of people."""
    if people is not None and cases is None:
        raise InputError("people goes with cases.")
    return {
        InputKey(name): as_people(as_input(count, name), name)
        for name, count in (("cases", cases), ("people", people))
        if count is not None
    }
