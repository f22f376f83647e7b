"""`Model`: named inputs and a function of them, which can be run again with other inputs."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epidraws.analyses.analysis import Analysis
from epidraws.analyses.calibration.fit import CalibrationFit
from epidraws.analyses.calibration.fitting import Calibration
from epidraws.analyses.calibration.targets import read_targets
from epidraws.analyses.definition import Definition, FunctionDefinition
from epidraws.analyses.designs import designs_for
from epidraws.analyses.deterministic.base_case import (
    BASE_CASE,
    base_case_analysis,
    scenario_analysis,
)
from epidraws.analyses.deterministic.one_way import one_way_analysis
from epidraws.analyses.deterministic.thresholds import threshold_analysis
from epidraws.analyses.deterministic.two_way import two_way_analysis
from epidraws.analyses.dials import Range
from epidraws.analyses.input_table import input_table
from epidraws.analyses.outputs import require_decision
from epidraws.analyses.prior_sensitivity import PriorStudy, prior_analysis, read_powers
from epidraws.analyses.sample_information import evsi_analysis, read_cost, read_sizes
from epidraws.core.arguments import as_name_list, explains_bad_arguments, under_either_name
from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.core.paths import AnyPath, as_path, distinct_stems
from epidraws.data.reader import TableLike
from epidraws.inference.sampler import Sampling


@explains_bad_arguments
class Model:
    """A model that can be run again with other inputs, and the analyses that follow from that.

    Write the model as a function of its inputs, with any engine. It gets each input as an array of
    draws, as `inputs.sample` gives them. A hundred deterministic runs are then one call with a
    hundred draws, in which an input that is not varied has no dimension `draw`. Making the model
    runs its base case, so that any fault shows at once.

    A study file is a model too, which is `epidraws.run(...).model`.

    Args:
        function: Takes a dictionary of the inputs, and then any settings with their defaults, such
            as a discount rate or a switch of structure. It returns a `Decision`; or a projection;
            or a dictionary of those and of named arrays.
        inputs: By name: numbers, distributions such as `Gamma`, arrays of draws, and fits. A fit
            stands for its main quantity, and `(fit, "name")` for another. `evsi` and
            `prior_sensitivity` need the fit itself, and not only its draws.
        base: The base case of any input for which that is not its mean.
        seed: The same seed gives the same draws.
        draws: How many the probabilistic analysis has. By default as many as the arrays and fits
            have, or else 4,000.
        vectorised: False for a function that takes one draw at a time, as plain numbers. It is
            then called for each draw, which is far slower.

    Example:
        >>> import epidraws as ed
        >>> from epidraws.inputs import Gamma, LogNormal, by
        >>> def prevention(p, discount=0.035):
        ...     onset = p["onset"] * by(strategy={"usual care": 1, "drug": p["effect"]})
        ...     drug = by(strategy={"usual care": 0, "drug": p["price"]})
        ...     result = ed.Markov(["well", "ill"], rates={("well", "ill"): onset}).project(
        ...         "well",
        ...         years=20,
        ...         outcomes={
        ...             "cost": ed.Outcome(states={"well": drug, "ill": 5000}, discount=discount),
        ...             "qalys": ed.Outcome(states={"well": 0.9, "ill": 0.6}, discount=discount),
        ...         },
        ...     )
        ...     return ed.Decision(result["cost"], result["qalys"], threshold=30_000)
        >>> inputs = {
        ...     "onset": Gamma(mean=0.05, se=0.01),
        ...     "effect": LogNormal(median=0.6, lower=0.4, upper=0.9),
        ...     "price": 1500,
        ... }
        >>> model = ed.Model(prevention, inputs)
        >>> model
        A model of 3 inputs, with 4,000 draws.
        Uncertain: 'onset', 'effect'. Fixed: 'price'. Settings: 'discount'.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        inputs: Mapping[str, Any],
        *,
        base: Mapping[str, Any] | None = None,
        seed: int = 1,
        draws: int | None = None,
        vectorised: bool = True,
    ) -> None:
        self._definition: Definition = FunctionDefinition(
            function, dict(inputs), dict(base or {}), seed, draws, vectorised
        )
        self._definition.runner.require_sound_function()

    @classmethod
    def _of(cls, definition: Definition) -> "Model":
        model = cls.__new__(cls)
        model._definition = definition
        return model

    def run(self, *, base_case: bool = False) -> Any:
        """Run the model on all the draws of its inputs: the probabilistic analysis (PSA).

        Args:
            base_case: Run it once in place of that, with each input at its base case.

        Returns:
            Whatever its function returns. For a study file, that is its `Results`.

        Example:
            With `model` from the example of `Model`:

            >>> round(model.run(base_case=True).icers()["icer"].max())
            19955
            >>> model.run()["cost"].sizes["draw"]
            4000
        """
        return self._definition.whole_output(base_case)

    def changed(self, changes: Mapping[str, Any] | CalibrationFit) -> "Model":
        """Make the same model with other inputs or settings. All the others keep their draws.

        Args:
            changes: New inputs, in any form that `Model` takes, and new settings, by name. A change
                such as "-20%" multiplies all the draws of an input. Or a calibration, whose joint
                draws take the place of its inputs.

        Returns:
            A new `Model`.

        Example:
            With `model` from the example of `Model`:

            >>> cheaper = model.changed({"price": "-20%", "discount": 0})
            >>> cheaper.input_table().set_index("input")["value"]["price"].item()
            1200.0
        """
        if isinstance(changes, CalibrationFit):
            return self._of(self._definition.calibrated(changes))
        return self._of(self._definition.changed(changes))

    def input_table(self) -> pd.DataFrame:
        """List the inputs, as a journal or an agency asks for them.

        Returns:
            A row for each `input` and `stratum`, with its `value` in the base case, the `lower`
            and `upper` limits of its 95% interval, its `distribution`, a `note`, and the `status`
            and `source` that a study file gives it.

        Example:
            With `model` from the example of `Model`:

            >>> model.input_table()[["input", "value", "lower", "upper"]].round(2)
                input    value  lower  upper
            0   onset     0.05   0.03   0.07
            1  effect     0.61   0.40   0.90
            2   price  1500.00    NaN    NaN
        """
        return input_table(self._definition.runner.inputs)

    def base_case(self) -> Analysis:
        """Set the deterministic base case, with each input at its mean, beside the PSA.

        Returns:
            An `Analysis`. Its table "base_case" has the fully incremental analysis of each: costs,
            effects, increments, ICERs, net benefit and net health benefit. A strategy's `status`
            is "frontier", "dominant", "dominated" or "extendedly dominated".

        Example:
            With `model` from the example of `Model`:

            >>> model.base_case().table[["analysis", "strategy", "best"]]
                    analysis    strategy   best
            0  deterministic  usual care  False
            1  deterministic        drug   True
            2  probabilistic  usual care  False
            3  probabilistic        drug   True
        """
        return base_case_analysis(self._definition.runner)

    def one_way(
        self,
        inputs: str | Sequence[str] | None = None,
        *,
        ranges: Mapping[str, Range] | None = None,
        strategy: str | None = None,
        comparator: str | None = None,
    ) -> Analysis:
        """Vary one input at a time, with the others at their base case, for a tornado diagram.

        An input with many values moves as one, with each at the same percentile. But its values
        for different strategies move apart. So do the shares of a `Dirichlet`, while the others
        keep their proportions; and correlated terms, while the others take their expected values.

        Args:
            inputs: Those to vary over their 95% intervals; by default every uncertain one. A name
                such as "onset[male]" is a part of an input.
            ranges: Further inputs or settings to vary, or other ranges for those: `(low, high)`;
                changes such as `("-10%", "+50%")`; or "20%", for that much each way.
            strategy, comparator: The two that the diagram compares. By default they are the best
                strategy and its nearest rival.

        Returns:
            An `Analysis`. Its table "tornado" has a row for each input, from the widest swing, and
            "one_way" has every strategy's cost, effect and net benefit at each end. Its plots are
            the tornado diagrams of the "icer", if the base case has one, and the "net_benefit".

        Example:
            With `model` from the example of `Model`:

            >>> tornado = model.one_way(ranges={"price": "20%", "discount": (0, 0.06)}).table
            >>> tornado[["input", "icer_at_low", "icer_at_high", "changes_decision"]].round(-2)
                  input  icer_at_low  icer_at_high  changes_decision
            0    effect       7400.0      121500.0              True
            1     onset      35700.0       11500.0              True
            2  discount      15700.0       23400.0             False
            3     price      12600.0       27300.0             False
        """
        names = None if inputs is None else as_name_list(inputs)
        dials = self._definition.dials.chosen(names, ranges or {})
        return one_way_analysis(self._definition.runner, dials, strategy, comparator)

    def two_way(
        self,
        first: str,
        second: str,
        *,
        ranges: Mapping[str, Range] | None = None,
        points: int = 11,
    ) -> Analysis:
        """Vary two inputs together over a grid, with the others at their base case.

        Args:
            first, second: The names of two inputs, parts of inputs, or settings.
            ranges: As in `one_way`; by default the 95% intervals. Three or more numbers are the
                values of the grid themselves.
            points: How many evenly spaced values each range has, up to 101.

        Returns:
            An `Analysis`. Its table "two_way" has a row for each point and strategy, with the ICER
            against the reference. Its plot shows where each strategy is best.

        Example:
            With `model` from the example of `Model`:

            >>> grid = model.two_way("effect", "price", ranges={"price": (500, 3500)}, points=3)
            >>> grid.table.query("best and second_value == 2000")["strategy"].tolist()
            ['drug', 'usual care', 'usual care']
        """
        dials = self._definition.dials.each_alone([first, second], ranges or {})
        return two_way_analysis(self._definition.runner, dials[0], dials[1], points)

    def scenarios(
        self, scenarios: Mapping[str, "Mapping[str, Any] | Model"], *, probabilistic: bool = False
    ) -> Analysis:
        """Run named scenarios, and set them beside the base case in one table.

        Args:
            scenarios: By name, the changes of each, as `changed` takes them. A setting may change
                the model's structure. Or a scenario is another `Model` altogether.
            probabilistic: Run each on all the draws, and not at its base case.

        Returns:
            An `Analysis`. Its table "scenarios" has the fully incremental analysis of each; and
            if they are probabilistic, the chance that each strategy is best, and the EVPI.

        Example:
            With `model` from the example of `Model`:

            >>> named = {"undiscounted": {"discount": 0}, "dearer": {"price": 3500}}
            >>> model.scenarios(named).findings[-1]
            "In the scenario 'dearer', 'usual care' is best."
        """
        if not scenarios or BASE_CASE in scenarios:
            raise InputError(f"Give one scenario or more, and name none of them {BASE_CASE!r}.")
        runners = {BASE_CASE: self._definition.runner}
        for name, scenario in scenarios.items():
            try:
                model = scenario if isinstance(scenario, Model) else self.changed(scenario)
                runners[str(name)] = runner = model._definition.runner
                require_decision(
                    runner.probabilistic_output if probabilistic else runner.base_output
                )
            except InputError as error:
                raise type(error)(f"The scenario {name!r}: {error}") from None
        return scenario_analysis(runners, probabilistic)

    def thresholds(
        self,
        inputs: str | Sequence[str],
        *,
        ranges: Mapping[str, Range] | None = None,
        threshold: float | None = None,
    ) -> Analysis:
        """Find the price, or any input's value, at which the best strategy changes.

        The other inputs stay at their base case. For an input with many values, the answer is a
        multiple of them all. If there is no such value, a warning says what was tried.

        Args:
            inputs: The names of inputs, parts of inputs, or settings.
            ranges: Where to look, as in `one_way`. By default, wherever the input can lie and the
                model can be run; a fixed number that is positive stays so.
            threshold: The willingness to pay; by default the decision's.

        Returns:
            An `Analysis`. Its table "thresholds" has the nearest such `value` on each side of the
            base case, with the strategy that is best below it and above it.

        Example:
            With `model` from the example of `Model`:

            >>> model.thresholds(["price", "effect"]).table[["input", "value"]].round(2)
                input    value
            0   price  1911.45
            1  effect     0.70
        """
        names, ranges = as_name_list(inputs), ranges or {}
        dials = self._definition.dials.each_alone(names, ranges, by_multiple=True)
        if threshold is not None:
            threshold = require_decision(self._definition.runner.base_output)._checked_threshold(
                threshold
            )
        has_range = [name in ranges for name in names]
        return threshold_analysis(self._definition.runner, dials, has_range, threshold)

    def calibrate(
        self,
        targets: TableLike,
        *,
        unknown: str | Sequence[str] | None = None,
        seed: int | None = None,
        draws_per_chain: int | None = None,
        draws: int = 1000,
        chains: int = 4,
        name: str = "calibration",
        caveat: str = "",
    ) -> CalibrationFit:
        """Find the posterior of unknown inputs, given targets that the model should reproduce.

        Each input's distribution is its prior. The sampler is sequential Monte Carlo, which runs
        the model on all its draws at once, and each chain is a separate run of it. The fit warns of
        an input that the targets cannot identify, and of a target that the model misses.

        Args:
            targets: A table with a row for each target, which are taken to be independent. Its
                column `target` names an array that the function returns, or a quantity of its
                projection. A column for each of that array's dimensions, such as `time`, has the
                label. `observed` is an estimate, with `se` or with `lower` and `upper`; or it is a
                count, out of `total` people or in `person_years`.
            unknown: The inputs to calibrate. By default, all that have a distribution and on which
                a target depends. Any others stay at their base case while these are sampled.
            seed: The same seed gives the same draws. By default it is the model's.
            draws_per_chain: Draws from each chain; 1,000 by default.
            draws: An older name for `draws_per_chain`.
            chains: How many separate runs there are.
            name: What diagnostics and reports call the fit.
            caveat: Text shown with every result, such as "Simulated targets.".

        Returns:
            A `CalibrationFit`. `model.changed(fit)` takes its draws, joint, into the decision.

        References:
            Del Moral, Doucet and Jasra (2006), J R Stat Soc B 68:411.

        Example:
            >>> import pandas as pd
            >>> import epidraws as ed
            >>> def natural_history(p):
            ...     model = ed.Markov(["well", "ill"], rates={("well", "ill"): p["onset"]})
            ...     return model.project("well", years=10)
            >>> invented = pd.DataFrame(
            ...     {"target": "trace", "state": "ill", "time": [5, 10], "observed": [42, 70],
            ...      "total": 200}
            ... )
            >>> onset = ed.inputs.LogNormal(median=0.1, log_sd=1)
            >>> fit = ed.Model(natural_history, {"onset": onset}).calibrate(invented)
            >>> round(float(fit["onset"].mean()), 3)
            0.045
        """
        definition = self._definition
        draws = under_either_name("draws_per_chain", draws_per_chain, "draws", draws, 1000)
        settings = Sampling(draws, chains, seed=definition.seed if seed is None else seed)
        names = None if unknown is None else as_name_list(unknown)
        for input_name in names or ():
            definition.require_input(input_name)
        calibration = Calibration.of(definition.runner, read_targets(targets), names, name, caveat)
        return calibration.fit(settings)

    def evsi(
        self,
        inputs: str | Sequence[str],
        sizes: float | Sequence[float],
        *,
        likelihood: str | None = None,
        sd: float | Mapping[str, float] | None = None,
        arms: int = 1,
        fixed_cost: float | None = None,
        unit_cost: float | None = None,
    ) -> Analysis:
        """The expected value of sample information (EVSI): what a new study would be worth.

        For an input that is a fit, the study is more data like the fit's, by the fit's own
        likelihood. For a distribution, it is the standard design:

            Beta        "binomial"      the share of n people who have an event
            Gamma       "poisson"       the events in n person-years
            LogNormal   "log_ratio"     a hazard ratio, from a trial that sees n events
            Dirichlet   "multinomial"   where n people move to
            with `sd`   "normal"        a mean of n people, such as a cost or a utility

        Args:
            inputs: What the study measures. Each input that is named gets the whole size n, so the
                two arms' probabilities make a trial of n in each arm.
            sizes: The values of n.
            likelihood: One of those above, in place of the standard one.
            sd: The standard deviation of one person's result; or that of each input, by name.
            arms: 2 if a mean is a difference between two arms, each of n people.
            fixed_cost, unit_cost: The study costs fixed_cost + n * unit_cost. With these and the
                decision's `population`, the net gain is given too.

        Returns:
            An `Analysis`. Its table "evsi" has a row for each size, with the `evsi` for one person
            and its Monte Carlo error, and any `population_evsi`, `study_cost` and `net_gain`.

        References:
            Strong, Oakley, Brennan and Breeze (2015), Medical Decision Making 35:570.

        Example:
            With `model` from the example of `Model`:

            >>> trial = model.evsi("effect", [50, 400])
            >>> trial.findings[0]
            "The study of size n: 'effect' from a trial with equal arms that sees n events in all."
            >>> trial.table["evsi"].is_monotonic_increasing
            True
        """
        definition = self._definition
        checked_sizes, cost = read_sizes(sizes), read_cost(fixed_cost, unit_cost)
        designs = designs_for(definition, as_name_list(inputs), likelihood, sd, arms)
        decision = require_decision(definition.runner.probabilistic_output)
        rng = np.random.default_rng(definition.seed)
        return evsi_analysis(decision, designs, checked_sizes, cost, rng)

    def prior_sensitivity(self, powers: Sequence[float] = (0.5, 0.8, 1.25, 2)) -> Analysis:
        """Find whether the decision, or any result, rests on a fit's prior.

        Each fit's prior is raised to each power, by reweighting its draws. For a normal prior, that
        divides its sd by sqrt(power). Only top-level priors are scaled, and not the distribution of
        a random effect. A uniform prior is the same at any power, so there the fit and the model
        are run again with other bounds.

        Args:
            powers: Below 1 weakens a prior, and above 1 strengthens it.

        Returns:
            An `Analysis`. Its table "prior_results" has the mean of each result under each change,
            and "prior_influence" the one that moves most. "prior_decision" has the ICERs and the
            probabilities of being best. `trusted` is False where the weights are too uneven: with a
            Pareto k over 0.7, or under 100 effective draws.

        References:
            Kallioinen, Paananen, Bürkner and Vehtari (2024), Statistics and Computing 34:57.

        Example:
            With `prevention` and `inputs` from the example of `Model`:

            >>> import pandas as pd
            >>> invented = pd.DataFrame({"cases": [9], "years": [120]})
            >>> prior = ed.priors.Informative(rate=(0.04, 0.02, 0.08))
            >>> onset = ed.Incidence(invented, events="cases", time="years", prior=prior)
            >>> fitted = inputs | {"onset": onset.fit(seed=1, progress=False)}
            >>> ed.Model(prevention, fitted).prior_sensitivity().findings[1]
            'None of those changes the decision.'
        """
        definition = self._definition
        study = PriorStudy(
            definition.runner.probabilistic_output,
            definition.fits,
            definition.runner.draw_count,
            lambda name, fit: definition.with_fit(name, fit).runner.probabilistic_output,
            definition.origins_are_complete,
        )
        return prior_analysis(study, read_powers(powers))

    def export(
        self,
        folder: AnyPath,
        to: str = "workbook",
        *,
        projection: str | None = None,
        **selection: Any,
    ) -> list[Path]:
        """Write its Markov projection and its decision as an Excel workbook of live formulas.

        From a study file, the workbook has the study's own inputs, and its arithmetic as formulas.
        From a function, its inputs are the arrays that the function gave to `Markov` and `Outcome`.

        Args:
            folder: Where model.xlsx goes. Several projections each go to a folder within it.
            to: "workbook". For any other format, export the projection or the decision itself.
            projection: The name of the one projection to export.
            selection: `draws`, `ages`, `years` and labels by stratum, as in `Result.export`.

        Returns:
            The paths of the files that were written.

        Example:
            >>> import epidraws as ed
            >>> def onset(p):
            ...     model = ed.Markov(["well", "ill"], rates={("well", "ill"): p["rate"]})
            ...     return model.project("well", years=10)
            >>> model = ed.Model(onset, {"rate": ed.inputs.Gamma(mean=0.1, se=0.01)}, draws=100)
            >>> [path.name for path in model.export("exported")]
            Exporting projection: 100 of 100 draws, 400 cells of draws.
            ['about-workbook.txt', 'model.xlsx']
        """
        from epidraws.export.formats import WORKBOOK, export_workbooks

        require_choice("format of a whole model", to, [WORKBOOK])
        describers = self._definition.cohorts_for_workbooks()
        if projection is not None:
            require_choice("Markov projection", projection, describers)
        names = list(describers) if projection is None else [projection]
        stems = distinct_stems(names) if len(names) > 1 else [""]
        models = {
            as_path(folder) / stem: describers[name]()
            for name, stem in zip(names, stems, strict=True)
        }
        return export_workbooks(models, selection)

    def __repr__(self) -> str:
        runner = self._definition.runner
        uncertain = [name for name, named in runner.inputs.items() if named.is_uncertain]
        fixed = [name for name in runner.inputs if name not in uncertain]
        return (
            f"A model of {len(runner.inputs)} inputs, with {runner.draw_count:,} draws.\n"
            f"Uncertain: {quoted_list(uncertain, 60)}. Fixed: {quoted_list(fixed, 60)}. "
            f"Settings: {quoted_list(runner.settings, 60)}."
        )
