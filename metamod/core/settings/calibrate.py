"""The `[calibrate]` section of `study.toml`."""

from metamod.core.settings.section import Section


class CalibrateSettings(Section):
    pass
