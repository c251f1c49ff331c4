"""Runs a scenario on farm or regional models."""

import dataclasses
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from metamod.core.errors import Faults
from metamod.models.model_set import ModelSet
from metamod.models.policy.selection import Selector
from metamod.models.scenario import Scenario
from metamod.workflow.chunks import Execution
from metamod.workflow.loading import load_models
from metamod.workflow.progress import progress_bar
from metamod.workflow.scenarios import ScenarioSource, load_scenario, scenario_files
from metamod.workflow.simulation import Simulation
from metamod.workflow.simulation_cases import check_scenario, solve_base, solve_scenario
from metamod.workflow.simulation_intervals import check_draws, with_intervals
from metamod.workflow.simulation_notes import case_failures, case_notes
from metamod.workflow.simulation_tables import simulation_tables
from metamod.workflow.simulation_totals import scopes_of

DRAWS = 200
# The split of marginal revenue has six or more rows an activity, and would dwarf the rest.
_MOST_ACTIVITIES_SPLIT = 200_000


def simulate(
    models: Any,
    scenario: ScenarioSource,
    *,
    by: Iterable[str] | None = None,
    marginal_costs: bool | None = None,
    posterior: Any = None,
    draws: int = DRAWS,
    seed: int = 0,
    execution: Execution | None = None,
) -> Simulation:
    """Solve a model set as it stands and under a scenario, and compare the two.

    `scenario` is a TOML file or a dictionary with the same keys. `by` names the columns of `units`
    to total by (default: `region` and `group`). `marginal_costs` asks for the split of marginal
    revenue, which by default is made for up to 200,000 activities. With `posterior`, the result of
    `sample` or the path of its posterior.nc, every number gets a 90% interval from `draws` draws.
    """
    execution = execution or Execution()
    models, scenario = load_both(models, scenario)
    select = Selector(models, scenario.source)
    scopes = scopes_of(select, by)
    check_scenario(select, scenario)
    drawn = (
        None if posterior is None else posterior_models(models, posterior, draws, seed, execution)
    )
    marginal = len(models.activities) <= _MOST_ACTIVITIES_SPLIT
    marginal = marginal if marginal_costs is None else marginal_costs

    base = solve_base(select, execution)
    case = solve_scenario(select, scenario, base, execution)
    tables = simulation_tables(select, scopes, base, case, marginal=marginal)
    notes = case_notes(select, scenario, base, case)
    if marginal_costs is None and not marginal:
        notes.append("The table marginal_costs is left out for its size; --marginal-costs adds it.")

    def tables_of(draw: ModelSet) -> dict[str, pd.DataFrame]:
        quiet, within = for_draws(execution), Selector(draw, scenario.source)
        before = solve_base(within, quiet)
        after = solve_scenario(within, scenario, before, quiet)
        return simulation_tables(within, scopes, before, after, marginal=marginal)

    if drawn is not None:
        tables, remarks = with_intervals(tables, map(tables_of, drawn))
        notes += remarks
    regimes = tables["regimes"]
    tables["regimes"] = regimes[(regimes.filter(like="share") > 0).any(axis=1)].reset_index(
        drop=True
    )
    return Simulation(
        name=scenario.name,
        **tables,
        failures=case_failures(base, case, execution),
        notes=tuple(dict.fromkeys([*notes, *models.notes])),
        about=models.about,
        inputs=input_files(models, scenario, posterior),
    )


def load_both(models: Any, scenario: ScenarioSource) -> tuple[ModelSet, Scenario]:
    """Faults in the two are reported together."""
    faults = Faults()
    with faults.collect():
        checked = load_scenario(scenario)
    with faults.collect():
        loaded = load_models(models)
    faults.raise_any()
    return loaded, checked


def input_files(models: ModelSet, scenario: Scenario, posterior: Any) -> tuple[Path, ...]:
    stored = [Path(posterior)] if isinstance(posterior, str | PathLike) else []
    return (*models.inputs, *scenario_files(scenario), *stored)


def for_draws(execution: Execution) -> Execution:
    return dataclasses.replace(execution, progress=False)


def posterior_models(
    models: ModelSet, posterior: Any, draws: int, seed: int, execution: Execution
) -> Iterator[ModelSet]:
    from metamod.workflow.draws import model_draws

    check_draws(draws)
    drawn = model_draws(models, posterior, draws, seed)

    def with_progress() -> Iterator[ModelSet]:
        with progress_bar("Posterior draws", draws, execution.progress) as step:
            for draw in drawn:
                yield draw
                step()

    return with_progress()
