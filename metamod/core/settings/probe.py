"""The `[probe]` section of `study.toml`."""

from pydantic import Field, field_validator

from metamod.core.errors import did_you_mean
from metamod.core.settings.section import Section

STEPS = {
    "default": (-0.4, -0.2, -0.1, 0.1, 0.2, 0.4),
    "published": (-0.4, -0.2, 0.2, 0.4),
}
DESIGNS = (*STEPS, "lhs", "sobol")


class ProbeSettings(Section):
    """`steps` serves the one-price designs, and `runs` and `spread` serve `lhs` and `sobol`."""

    design: str = "default"
    steps: tuple[float, ...] | None = Field(default=None, min_length=1)
    runs: int | None = Field(default=None, ge=1, le=100_000)
    spread: float = Field(default=0.2, gt=0, lt=1)

    @field_validator("design")
    @classmethod
    def _is_known(cls, design: str) -> str:
        if design not in DESIGNS:
            raise ValueError(f"Unknown design. {did_you_mean(design, DESIGNS)}")
        return design

    @field_validator("steps")
    @classmethod
    def _are_relative(cls, steps: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if any(step == 0 or not -1 < step <= 4 for step in steps or ()):
            raise ValueError("Steps are above -1, at most 4 and not 0. Write 0.1 for +10%")
        return steps
