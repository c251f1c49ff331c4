"""The settings of a study, as `study.toml` holds them."""

from pydantic import Field, field_validator

from metamod.core.settings.calibrate import CalibrateSettings
from metamod.core.settings.estimate import EstimateSettings
from metamod.core.settings.history import HistorySettings
from metamod.core.settings.probe import ProbeSettings
from metamod.core.settings.section import Section
from metamod.core.version import FORMAT_VERSION


class Settings(Section):
    format: int = FORMAT_VERSION
    seed: int = Field(default=0, ge=0)
    scenario: str | None = None
    probe: ProbeSettings = Field(default_factory=ProbeSettings)
    estimate: EstimateSettings = Field(default_factory=EstimateSettings)
    calibrate: CalibrateSettings = Field(default_factory=CalibrateSettings)
    history: HistorySettings = Field(default_factory=HistorySettings)

    @field_validator("format")
    @classmethod
    def _is_readable(cls, version: int) -> int:
        if version != FORMAT_VERSION:
            raise ValueError(
                f"This release reads format {FORMAT_VERSION}. Upgrade metamod to read a newer one"
            )
        return version
