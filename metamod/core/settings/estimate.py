"""The `[estimate]` section of `study.toml`."""

from metamod.core.settings.section import Section


class EstimateSettings(Section):
    pass
