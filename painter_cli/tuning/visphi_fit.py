"""Whether an instrument's VISPHI is the source's: only then can a cube fit it without harm to V2 and T3PHI."""

import math
from dataclasses import dataclass, replace

import numpy as np

from painter_cli.model.instrument import ErrorSizes, error_key, instrument_name
from painter_cli.model.prediction import predict
from painter_cli.model.problems import make_problem, phase_centre, solve_briefly
from painter_cli.model.sky import SolvedSky
from painter_cli.oifits.measurements import Block
from painter_cli.tuning.error_sizes import learn_errors
from painter_cli.tuning.start.trials import Trial, Trials

_ITERATIONS = 125
_AGREES = 1.3  # reduced chi-square of a VISPHI that the image predicts without having seen it
_FITTED = 2.0  # that up to which it counts as fitted once the image has seen it
_HARM = 1.15  # factor on the misfit of V2 and T3PHI, beyond its noise
_MOST_FACTOR = 2.0  # on the error bars, or on the scatter between channels if that is larger


@dataclass(frozen=True)
class VisphiVerdict:
    instrument: str
    kept: bool
    errors: dict[str, ErrorSizes]
    evidence: str


def judge_visphi(trials: Trials, trial: Trial, scatter: dict[str, float]) -> list[VisphiVerdict]:
    """One verdict for each instrument. `trial` has seen no VISPHI."""
    visphi = trials.visphi
    names = dict.fromkeys(map(instrument_name, visphi))
    return [
        _judge(trials, trial, [block for block in visphi if instrument_name(block) == name], scatter) for name in names
    ]


def _judge(trials: Trials, trial: Trial, blocks: list[Block], scatter: dict[str, float]) -> VisphiVerdict:
    name, key, config = instrument_name(blocks[0]), error_key(blocks[0]), trials.config
    noise = max(scatter.get(key, 1.0), 1.0)
    sizes = ErrorSizes(noise if noise > 1.5 else 1.0)

    def misfit(solved: SolvedSky, errors: ErrorSizes) -> tuple[float, list[np.ndarray]]:
        centred = replace(solved, origin_mas=phase_centre([*trials.blocks, *blocks], solved))
        models = [prediction.model for prediction in predict(blocks, centred.visibility)]
        residuals = np.concatenate([b.residuals(m)[np.isfinite(m)] for b, m in zip(blocks, models, strict=True)])
        spare = len(residuals) - sum(b.unmeasured_terms * int(b.usable.any(axis=1).sum()) for b in blocks)
        return float(np.sum(16 * np.log1p((residuals / errors.factor) ** 2 / 16))) / max(spare, 1), models

    before, models = misfit(trial.solved, sizes)
    if before < _AGREES:
        errors = learn_errors(blocks, models, 0, scatter, config.calibration)
        return VisphiVerdict(name, True, errors, f"the image predicts it with a chi-square of {before:.2g}")
    # What V2 and T3PHI show of the instrument's ripple along a row holds for its VISPHI too.
    ripple = trial.layout.instrument.errors.get(key.replace("visphi", "t3phi"), sizes).factor
    sizes = ErrorSizes(max(sizes.factor, ripple))
    instrument = replace(trial.layout.instrument, errors={**trial.layout.instrument.errors, key: sizes})
    layout = replace(trial.layout, instrument=instrument)
    problem = make_problem([*trials.blocks, *blocks], layout, config)
    solved = SolvedSky(layout, solve_briefly(problem, trial.weights, trial.solved.sky, _ITERATIONS))
    (after, models), harmed = misfit(solved, sizes), trials.misfit(solved, instrument)
    count = sum(int(block.usable.sum()) for block in trials.blocks)
    harmless = harmed < max(trial.misfit, 1.1) * (_HARM + 2 / math.sqrt(count))
    errors = learn_errors(blocks, models, 0, scatter, config.calibration)
    if errors[key].factor > _MOST_FACTOR * sizes.factor:
        errors = {key: replace(errors[key], factor=_MOST_FACTOR * sizes.factor)}
    evidence = (
        f"fitted, its chi-square is {after:.2g}, and that of V2 and T3PHI goes from {trial.misfit:.2g} to {harmed:.2g}"
    )
    return VisphiVerdict(name, bool(after < _FITTED and harmless), errors, evidence)
