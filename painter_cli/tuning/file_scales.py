"""Which files have all their V2 off by one factor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.config.schema import CalibrationConfig
from painter_cli.model.instrument import Instrument
from painter_cli.model.prediction import Visibility, predict
from painter_cli.model.samples import build_samples
from painter_cli.model.shapes import SourceModel
from painter_cli.oifits.measurements import Block
from painter_cli.planes import Planes
from painter_cli.tuning.start.model_fit import ModelFitter

_WIDE = 0.3  # the prior under which a scale is looked for
_SMALLEST = 0.02  # A scale nearer to 1 than this does no harm.
_EVIDENCE = 12.0  # in chi-square, for the first file; each further one must add 2
_NARROWER, _OVERRULED = 8, 6  # The second, in errors of the measured scale, biases it by 3 % of its distance from 1.
_MOST_FILES = 200  # With more, each has few rows, and their gains do the same work.


def learn_scales(
    blocks: Sequence[Block],
    planes: Planes,
    instrument: Instrument,
    model: SourceModel,
    smearing: float | None,
    config: CalibrationConfig,
) -> dict[int, float]:
    """The standard deviation of each file's scale, for `Instrument.scales`; empty if the data call for none.

    A scale under 1 that all files share is over-resolved flux, and is left to the sky.
    """
    files = sorted({block.file for block in blocks if not block.observable.is_phase and not block.free_flux})
    if config.scale != "auto":
        return dict.fromkeys(files, config.scale) if config.scale else {}
    if not config.learn or not 0 < len(files) <= _MOST_FILES:
        return {}
    plain, scaled = (
        ModelFitter(build_samples(blocks, planes, replace(instrument, scales=scales)), smearing=smearing)
        for scales in ({}, dict.fromkeys(files, _WIDE))
    )
    before, after = plain.refine(model, 5), scaled.refine(model, 10)
    rows = scaled.whitened(scaled.residuals(after.model.at(scaled.samples)))
    errors = -_WIDE * rows[-scaled.samples.v2.nuisance.groups :, 0][: len(files)]
    size = float(np.sqrt(np.mean((errors - min(errors.mean(), 0)) ** 2)))
    called_for = before.cost - after.cost > _EVIDENCE + 2 * (len(files) - 1) and size > _SMALLEST
    return dict.fromkeys(files, float(f"{min(size, _WIDE):.2g}")) if called_for else {}


def as_recorded(blocks: Sequence[Block], sky: Visibility, instrument: Instrument) -> list[Floats]:
    """The sky's predictions with each file's scale, which must not be taken for the gains of its rows."""
    models = [prediction.model for prediction in predict(blocks, sky)]
    for file in instrument.scales:
        own = [i for i, b in enumerate(blocks) if b.file == file and not b.observable.is_phase and not b.free_flux]
        pairs = [(blocks[i].value[blocks[i].usable], models[i][blocks[i].usable]) for i in own]
        value, model = np.concatenate([np.empty((2, 0)), *pairs], axis=1)
        if model.any():
            scale = np.quantile(value / (model + 1e-30), 0.5, weights=model, method="inverted_cdf")
            for index in own:
                models[index] = models[index] * scale
    return models


def for_an_image(instrument: Instrument, blocks: Sequence[Block]) -> Instrument:
    """With the priors of the learned scales as narrow as the rows can overrule.

    An image can add faint wide flux and raise a scale to match, at no cost in the fit. This keeps the scale to what
    the data demand.
    """
    scales = {}
    for file, size in instrument.scales.items():
        own = [block for block in blocks if block.file == file and not block.observable.is_phase]
        information = sum(len(block.uv) / max(instrument.sizes(block).gain, _SMALLEST) ** 2 for block in own)
        scales[file] = min(size, max(size / _NARROWER, _OVERRULED * (information or 1) ** -0.5))
    return replace(instrument, scales=scales)
