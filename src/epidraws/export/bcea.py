"""Costs, effects and parameters by draw, for BCEA, dampack, voi and SAVI."""

from pathlib import Path

import numpy as np
import pandas as pd

from epidraws.core.csv_files import write_csv
from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.errors import require_whole_number, warn
from epidraws.core.summaries import as_columns
from epidraws.export.contents import DecisionDraws
from epidraws.export.note import Written, announce_size
from epidraws.export.r_scripts import names_in_r, r_numbers, write_script

_MOST_COLUMNS_AN_INPUT = 1000
_NOISE_WARNING = (
    "These are the draws as simulated. They suit an EVPPI, but their noise inflates the "
    "EVPI and flattens the acceptability that another tool finds. The caveat says how much."
)


def write(decision: DecisionDraws, folder: Path, draws: int | str | None) -> Written:
    """Three tables with a row for each draw, and a script that gives them to BCEA."""
    available = len(decision.costs)
    wanted = available if draws is None or draws == "all" else draws
    require_whole_number("draws", wanted, 1, available)
    kept = evenly_spaced_positions(available, int(wanted))
    strategies = decision.strategies
    size = f"{len(kept):,} of {available:,} draws of {len(strategies)} strategies."
    announce_size(decision.provenance, size)

    write_csv(decision.costs[kept].to_pandas(), folder / "bcea-cost.csv")
    write_csv(decision.effects[kept].to_pandas(), folder / "bcea-eff.csv")
    facts = [
        size,
        "Row k of every file is the same joint draw. SAVI takes the three files as they are.",
    ]
    if decision.is_noisy:
        facts.append(_NOISE_WARNING)
        warn(f"{_NOISE_WARNING} {decision.provenance.caveat}")
    facts += _write_parameters(decision, kept, folder)

    # BCEA's `ref` is the intervention that is set against all the others. R counts from 1.
    ref = 1 + strategies.index(decision.comparator)
    net_benefit = decision.threshold * decision.effects.values[kept] - decision.costs.values[kept]
    loss = net_benefit.max(axis=1, keepdims=True) - net_benefit
    how_to_load = write_script(
        folder,
        "bcea",
        threshold=repr(decision.threshold),
        ref=ref,
        evpi=r_numbers([loss.mean(axis=0).min()]),
        net_benefits=r_numbers(net_benefit.mean(axis=0)),
    )
    return Written(facts, how_to_load)


def _write_parameters(decision: DecisionDraws, kept: np.ndarray, folder: Path) -> list[str]:
    """A column for each value of each input, and a key. The result names any that is too large."""
    most_values = len(decision.costs) * _MOST_COLUMNS_AN_INPUT
    exported = {
        name: draws for name, draws in decision.parameters.items() if draws.size <= most_values
    }
    if exported:
        columns = as_columns(exported).iloc[kept]
        key = pd.DataFrame({"name": names_in_r(columns.columns), "parameter": columns.columns})
        write_csv(columns.set_axis(key["name"], axis=1), folder / "bcea-parameters.csv")
        write_csv(key, folder / "bcea-parameter-key.csv")
    left_out = [name for name in decision.parameters if name not in exported]
    if not left_out:
        return []
    message = (
        f"Left out of the parameters, with over {_MOST_COLUMNS_AN_INPUT:,} values each: {left_out}."
    )
    warn(message)
    return [message]
