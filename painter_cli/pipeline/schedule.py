"""How the main solve proceeds, and when it is complete. The config is one whose weights have been chosen."""

from collections.abc import Mapping

from painter_cli.arrays import Floats
from painter_cli.config.schema import Config
from painter_cli.model.spectral_plan import SpectralPlan
from painter_cli.solver.loop import CHECK_EVERY, Schedule

# A fit that explains the data needs only refining. A high penalty on the data keeps the ADMM from circling about the
# nulls of the visibility, so that it soon settles. Lines would grow too slowly under it, and their growth hardly
# shows in the objective.
_REFINING = Schedule(25, 400, first_penalty=32.0, tolerance=0.01)


def schedule_of(config: Config, spectral: SpectralPlan) -> Schedule:
    if config.image.start == "dirac":
        return Schedule(300, 500, first_weight=0.1)
    held = config.image.start == "auto" and config.regularization.envelope not in ("auto", 0)
    return _REFINING if held and not spectral.lines else Schedule(100, 400)


def is_complete(config: Config, schedule: Schedule, iteration: int, history: Mapping[str, Floats]) -> bool:
    """Whether a run has had its budget, or else may stop because its objective no longer falls."""
    if config.solver.iterations != "auto" or not schedule.tolerance or iteration >= config.solver.budget:
        return iteration == config.solver.budget
    earlier = iteration - CHECK_EVERY
    if earlier <= schedule.warm_up or list(history["iteration"][-2:]) != [earlier, iteration]:
        return False
    before, now = history["objective"][-2:]
    return bool(now > (1 - schedule.tolerance) * before)
