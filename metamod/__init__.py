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
    "models.model_set": ["ModelSet"],
    "models.study": ["Study"],
    "workflow.calibrate": ["calibrate"],
    "workflow.chunks": ["Execution"],
    "workflow.equilibrium": ["equilibrium"],
    "workflow.estimate": ["estimate"],
    "workflow.examples": ["example"],
    "workflow.loading": ["load_models", "load_study"],
    "workflow.probe": ["probe"],
    "workflow.run": ["run"],
    "workflow.sample": ["sample"],
    "workflow.simulate": ["simulate"],
    "workflow.simulator": ["synthetic_study"],
    "workflow.solve": ["solve"],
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
