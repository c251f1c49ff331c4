"""A run of the bundled study, stored together with the study itself."""

from dataclasses import dataclass

from metamod.workflow.chain.result import Run
from metamod.workflow.chain.run import run
from metamod.workflow.execution.chunks import Execution
from metamod.workflow.inputs.examples import example
from metamod.workflow.results import File


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Demo(Run):
    def files(self) -> dict[str, File]:
        folder = example("study")
        study = {
            f"study/{path.relative_to(folder).as_posix()}": path.read_bytes()
            for path in sorted(folder.rglob("*"))
            if path.is_file()
        }
        return super().files() | study


def demo(*, seed: int | None = None, execution: Execution | None = None) -> Demo:
    boundaries = example("study_regions.geojson")
    return Demo(
        **vars(run(example("study"), boundaries=boundaries, seed=seed, execution=execution))
    )
