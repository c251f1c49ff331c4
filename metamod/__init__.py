"""Supply elasticities and calibrated models for every region, from farm models for a few.

Everything public is exported here, lazily, so that importing the package is quick.
"""

import importlib
from pathlib import Path
from typing import Any

from metamod.core.version import __version__

# A checkout without symbolic links still finds estimation/, calibration/ and data/.
if not (Path(__file__).parent / "estimation").is_dir():
    __path__.append(str(Path(__file__).parent.parent))

_EXPORTS = {
    "core.errors": ["InputError", "MetamodError"],
    "io.eurostat": ["read_eurostat"],
    "io.gdx_frames": ["read_gdx", "write_gdx"],
    "models.farm": ["solve_farm"],
    "models.model_set": ["ModelSet"],
    "models.study": ["Study"],
    "plots.supply_curves": ["plot_supply_curves"],
    "workflow.simulation.abatement": ["abatement_curve"],
    "workflow.history.backtest": ["backtest"],
    "workflow.inputs.build": ["build_models"],
    "workflow.calibration.calibrate": ["calibrate"],
    "workflow.inputs.check": ["check"],
    "workflow.execution.chunks": ["Execution"],
    "workflow.calibration.compare": ["compare_methods"],
    "workflow.estimation.consistency": ["consistency"],
    "workflow.experiments.design": ["collect_results", "export_design"],
    "workflow.posterior.draws": ["model_draws"],
    "workflow.market.equilibrium": ["equilibrium"],
    "workflow.estimation.estimate": ["estimate"],
    "workflow.eurostat.study": ["import_eurostat"],
    "workflow.inputs.examples": ["example"],
    "workflow.inputs.export": ["export"],
    "workflow.history.estimate": ["history_elasticities"],
    "workflow.inputs.loading": ["load_elasticities", "load_models", "load_study"],
    "workflow.market.derivatives": ["equilibrium_function"],
    "workflow.market.loading": ["load_market"],
    "workflow.experiments.probe": ["probe"],
    "workflow.results": ["Result"],
    "workflow.chain.run": ["run"],
    "workflow.posterior.sample": ["sample"],
    "workflow.inputs.scenarios": ["load_scenario"],
    "workflow.simulation.simulate": ["simulate"],
    "workflow.inputs.simulator": ["synthetic_study"],
    "workflow.solve": ["farm_arrays", "solve"],
    "workflow.estimation.suggest": ["suggest"],
    "workflow.inputs.template": ["template"],
    "workflow.estimation.weights": ["project_weights"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = ["__version__"]
__all__ += sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'metamod' has no attribute '{name}'", name=name)
    return getattr(importlib.import_module(f"metamod.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
