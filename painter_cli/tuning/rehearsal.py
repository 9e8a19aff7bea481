"""Short solves on the coarse grid, for what the search cannot judge: VISPHI, and errors that it failed to learn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from painter_cli.config.schema import Config, DataConfig
from painter_cli.model.instrument import ErrorSizes, Instrument, error_key, instrument_name
from painter_cli.model.prediction import predict
from painter_cli.model.problems import make_problem, phase_centre, solve_briefly
from painter_cli.model.sky import SolvedSky
from painter_cli.model.subsets import without_visphi
from painter_cli.oifits.measurements import Block
from painter_cli.solver.weights import Weights
from painter_cli.tuning.dataset import Dataset
from painter_cli.tuning.noise import NAMES, TYPICAL, Noise, given_instrument, given_sizes

Course = tuple[int, float, float]
"""A short solve's iterations, its first weight of the data, and its first factor on their penalty."""

_REFINING: Course = 50, 1.0, 16.0  # from a fit that explains data without lines
_USUAL: Course = 125, 1.0, 2.0
_FAR: Course = 375, 0.01, 2.0  # from a start that misses the data, and meets them gradually
_AGREES = 1.3  # reduced chi-square of a VISPHI that the sky predicts without having seen it
_FITTED = 3.0  # that up to which it counts as fitted once the cube has seen it
_EXPLAINED = 0.7  # It also counts as fitted if the cube takes this share off its excess chi-square.
_HARM = 1.15  # factor on the misfit of V2 and T3PHI, beyond its noise
_GOOD = 1.1  # A misfit of V2 and T3PHI that is under this counts as this.
_ABSORBED = 0.2  # share of the errors that a freely solved cube is taken to have fitted


@dataclass(frozen=True)
class VisphiVerdict:
    instrument: str
    kept: bool
    errors: dict[str, ErrorSizes]
    evidence: str


@dataclass(frozen=True)
class Rehearsal:
    blocks: Sequence[Block]  # averaged, with the lines and VISPHI
    data: Dataset  # the same without VISPHI
    weights: Weights

    @classmethod
    def of(cls, blocks: Sequence[Block], data: Dataset, weights: Weights) -> "Rehearsal":
        others = sorted(without_visphi(blocks), key=lambda block: block.observable.is_phase)
        return cls(blocks, replace(data, blocks=others), weights)

    def solve(self, start: SolvedSky, course: Course, visphi: Sequence[Block] = ()) -> SolvedSky:
        config = Config(DataConfig(robust=self.data.config.data.robust))
        problem = make_problem([*self.data.blocks, *visphi], start.layout, config)
        return replace(start, sky=solve_briefly(problem, self.weights, start.sky, *course, self.data.workers))

    def misfit(self, solved: SolvedSky) -> float:
        """The robust reduced chi-square of V2 and T3PHI."""
        noise, visibility, scales = self._noise(solved, solved.layout.instrument)
        return noise.misfit(visibility, scales) / len(self.data.value)

    def _noise(self, solved: SolvedSky, instrument: Instrument) -> tuple[Noise, np.ndarray, np.ndarray]:
        """With the sky's visibility, and the scales of V2 that suit it."""
        data, visibility = self.data, solved.at(self.data.samples)
        power = np.abs(visibility[data.legs[0]]) ** 2
        groups = data.scale_terms(instrument)[: len(power)] > 0
        scales = np.abs(1 + groups @ (data.samples.v2.value @ groups / (power @ groups + 1e-30) - 1))
        return Noise(data, instrument, scales * power), visibility, np.pad(scales, (0, len(data.value) - len(power)))

    def recalibrated(self, start: SolvedSky) -> SolvedSky:
        """A fit that misses the data has taken its misfit for errors. So they are learned anew, from a free cube."""
        typical = given_instrument(self.data, replace(TYPICAL, correlated=0.0)).errors
        given = given_sizes(self.data.config.calibration)
        noisy = {
            key: replace(own, **{"factor": max(self.data.scatter.get(key, 1), 1)} | given)
            for key, own in typical.items()
        }
        instrument = replace(start.layout.instrument, errors=noisy)
        solved = self.solve(with_errors(start, noisy), _FAR)
        noise, visibility, scales = self._noise(solved, instrument)
        absorbed = np.full((len(self.data.keys), len(NAMES)), _ABSORBED)
        for _ in range(10):
            noise = noise.relearned(visibility, scales, absorbed)
        return with_errors(solved, dict(noise.concluded(visibility, scales, absorbed)[0].errors))

    def judge_visphi(self, start: SolvedSky) -> list[VisphiVerdict]:
        """One for each instrument. Its VISPHI is the source's only if a cube fits it without harm to the rest."""
        visphi = [block for block in self.blocks if block.kind == "visphi"]
        names = dict.fromkeys(map(instrument_name, visphi))
        return [self._judge(start, [b for b in visphi if instrument_name(b) == name]) for name in names]

    def _judge(self, start: SolvedSky, blocks: list[Block]) -> VisphiVerdict:
        name, key = instrument_name(blocks[0]), error_key(blocks[0])
        # What the closure phases show of the instrument's errors holds for its VISPHI too.
        closure = start.layout.instrument.errors.get(key.replace("visphi", "t3phi"), ErrorSizes())
        scatter, given = self.data.scatter.get(key, 1.0), given_sizes(self.data.config.calibration)
        factor = given.get("factor", max(scatter if scatter > 1.5 else 1.0, closure.factor))

        def misfit(solved: SolvedSky) -> float:
            centred = replace(solved, origin_mas=phase_centre([*self.data.blocks, *blocks], solved))
            models = [prediction.model for prediction in predict(blocks, centred.visibility)]
            residuals = np.concatenate([b.residuals(m)[np.isfinite(m)] for b, m in zip(blocks, models, strict=True)])
            spare = len(residuals) - sum(b.unmeasured_terms * int(b.usable.any(axis=1).sum()) for b in blocks)
            return float(np.sum(16 * np.log1p((residuals / factor) ** 2 / 16))) / max(spare, 1)

        def errors(chi2: float) -> dict[str, ErrorSizes]:
            found = factor * min(math.sqrt(chi2), 2) if not 0.5 < chi2 < _AGREES else factor
            sizes = ErrorSizes(float(f"{max(found, min(scatter, 1), 0.25):.2g}"), offset=closure.offset)
            return {key: replace(sizes, **given)}

        if (before := misfit(start)) < _AGREES:
            return VisphiVerdict(name, True, errors(before), f"the image predicts it with a chi-square of {before:.2g}")
        start = with_errors(start, errors(1))
        course = _REFINING if self.weights.envelope and not self.data.has_lines else _USUAL
        seeing = self.solve(start, course, blocks)
        after, harmed = misfit(seeing), self.misfit(seeing)
        kept = after < _FITTED or after - 1 < (1 - _EXPLAINED) * (before - 1)
        evidence = f"a cube takes its chi-square from {before:.2g} to {after:.2g}"
        without_harm = harmed / (_HARM + 2 / math.sqrt(len(self.data.value)))
        if kept and without_harm >= _GOOD and without_harm >= (blind := self.misfit(self.solve(start, course))):
            kept, evidence = False, f"{evidence}, but that of V2 and T3PHI from {blind:.2g} to {harmed:.2g}"
        return VisphiVerdict(name, kept, errors(after), evidence)


def with_errors(solved: SolvedSky, errors: dict[str, ErrorSizes]) -> SolvedSky:
    instrument = solved.layout.instrument
    return replace(
        solved, layout=replace(solved.layout, instrument=replace(instrument, errors={**instrument.errors, **errors}))
    )
