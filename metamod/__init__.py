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
    "workflow.abatement": ["abatement_curve"],
    "workflow.backtest": ["backtest"],
    "workflow.build": ["build_models"],
    "workflow.calibrate": ["calibrate"],
    "workflow.check": ["check"],
    "workflow.chunks": ["Execution"],
    "workflow.compare": ["compare_methods"],
    "workflow.consistency": ["consistency"],
    "workflow.design": ["collect_results", "export_design"],
    "workflow.draws": ["model_draws"],
    "workflow.equilibrium": ["equilibrium"],
    "workflow.estimate": ["estimate"],
    "workflow.eurostat": ["import_eurostat"],
    "workflow.examples": ["example"],
    "workflow.export": ["export"],
    "workflow.history": ["history_elasticities"],
    "workflow.loading": ["load_elasticities", "load_models", "load_study"],
    "workflow.market_derivatives": ["equilibrium_function"],
    "workflow.market_loading": ["load_market"],
    "workflow.probe": ["probe"],
    "workflow.results": ["Result"],
    "workflow.run": ["run"],
    "workflow.sample": ["sample"],
    "workflow.scenarios": ["load_scenario"],
    "workflow.simulate": ["simulate"],
    "workflow.simulator": ["synthetic_study"],
    "workflow.solve": ["farm_arrays", "solve"],
    "workflow.suggest": ["suggest"],
    "workflow.template": ["template"],
    "workflow.weights": ["project_weights"],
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
