"""The `[probe]` section of `study.toml`."""

from metamod.core.settings.section import Section


class ProbeSettings(Section):
    pass
