"""The `[history]` section of `study.toml`."""

from pydantic import Field

from metamod.core.settings.section import Section


class HistorySettings(Section):
    """The three assumptions are chosen from the data unless they are set."""

    min_years: int = Field(default=8, ge=6)
    adaptation: float | None = Field(default=None, gt=0, le=1)
    persistence: float | None = Field(default=None, ge=0, lt=1)
    prior_elasticity: float | None = Field(default=None, gt=0)
