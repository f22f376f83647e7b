"""Costs, effects and parameters by draw, for BCEA, dampack, voi and SAVI."""

from pathlib import Path
from typing import TYPE_CHECKING

from epidraws.draws import spread_evenly
from epidraws.errors import require_whole, warn
from epidraws.export.origin import Written, write_script
from epidraws.files import write_csv
from epidraws.summaries import as_columns

if TYPE_CHECKING:
    from epidraws.decide.decision import Decision

_MOST_COLUMNS_AN_INPUT = 1000


def write(decision: "Decision", folder: Path, draws: int | str | None = None) -> Written:
    count = len(decision["cost"])
    wanted = count if draws in (None, "all") else draws
    require_whole("draws", wanted, 1, count)
    kept = spread_evenly(count, int(wanted or 0))
    size = f"{len(kept):,} of {count:,} draws of {len(decision.strategies)} strategies."
    print(f"Exporting {decision.name}: {size}", flush=True)
    write_csv(decision["cost"][kept].to_pandas(), folder / "bcea-cost.csv")
    write_csv(decision["effect"][kept].to_pandas(), folder / "bcea-eff.csv")
    facts = [
        size,
        "Row k of every file is the same joint draw. SAVI takes the three files as they are.",
    ]
    if decision._noise_matters:
        facts.append(
            "These are the draws as simulated. They suit an EVPPI, but their noise inflates the "
            "EVPI and flattens the acceptability that another tool finds. The caveat says how much."
        )
        warn(f"{facts[-1]} {decision.caveat}")
    inputs = {
        name: own
        for name, own in decision.parameters.items()
        if own.size <= count * _MOST_COLUMNS_AN_INPUT
    }
    if left_out := [name for name in decision.parameters if name not in inputs]:
        facts.append(
            f"Left out of the parameters, with over {_MOST_COLUMNS_AN_INPUT:,} values each: "
            f"{left_out}."
        )
        warn(facts[-1])
    if inputs:
        write_csv(as_columns(inputs).iloc[kept], folder / "bcea-parameters.csv")
    best = decision["incremental_net_benefit"].mean("draw").idxmax().item()
    ref = 1 + decision.strategies.index(best)
    return Written(facts, write_script(folder, "bcea", threshold=repr(decision.threshold), ref=ref))
