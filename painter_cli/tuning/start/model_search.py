"""The search for first images: single shapes, a star in an envelope, and companions, each fitted to the data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from painter_cli.model.averaging import average_channels
from painter_cli.model.binning import choose_planes
from painter_cli.model.field import frequency_range
from painter_cli.model.problems import thinned
from painter_cli.model.samples import build_samples
from painter_cli.model.shapes import PROFILES, Shape, Sketch
from painter_cli.oifits.measurements import Block
from painter_cli.tuning.start.model_fit import Fit, SketchFitter

_MOST_DATA = 700  # of each observable
_MOST_BEAMS = 130  # farthest companion, in units of lambda / (2 Bmax)
_MOST_SHAPES = 4
_SLACK, _LOOSE_SLACK = 0.03, 0.2


def search_sketches(blocks: Sequence[Block], seed: int) -> list[Sketch]:
    """Sketches of different kinds, the most probable first."""
    blocks = [block for block in blocks if block.kind != "visphi"]
    lowest, highest = frequency_range(blocks)
    beam = 0.5 / highest
    radius = _search_radius(blocks, beam)
    planes = choose_planes(blocks, 1)
    data = thinned(average_channels(blocks, planes, radius / 2), _MOST_DATA, np.random.default_rng(seed))
    samples = build_samples(data, planes)
    fitter, loose = SketchFitter(samples, _SLACK), SketchFitter(samples, _LOOSE_SLACK)
    largest = min(1.5 / lowest, 60 * beam)

    def score(fit: Fit) -> float:
        """The Bayesian information criterion, for errors that are too small by an unknown factor."""
        extra = sum(2 * np.log1p(np.hypot(*shape.position) / beam) ** 1.5 for shape in fit.sketch.shapes)
        size = len(fit.sketch.parameters()) * np.log(fitter.count + 5) + extra
        mean = fit.cost / fitter.count
        return float(fitter.count * (mean if mean < 1 else 1 + np.log(mean)) + size)

    single = min(_singles(fitter, beam, largest), key=score)
    nested = min(_nested(fitter, beam, largest), key=score)
    pair = min(_pairs(fitter, loose, single.sketch, beam, radius), key=score)
    fits = [single, nested, pair]
    for grown in sorted([nested, pair], key=score):
        while len(grown.sketch.shapes) < _MOST_SHAPES and score(grown) < score(min(fits, key=score)) + fitter.count / 2:
            more = min(_one_more(fitter, grown.sketch, beam, radius), key=score)
            if score(more) > score(grown) - max(10, 0.1 * min(grown.cost, fitter.count)):
                break
            fits.append(grown := more)
    return [fit.sketch for fit in sorted(fits, key=score)]


def _search_radius(blocks: Sequence[Block], beam: float) -> float:
    """As far as a companion's fringe is still sampled by the spectral channels, within limits."""
    resolutions = [
        float(np.median(wave[1:] / np.diff(wave))) for block in blocks if len(wave := np.unique(block.wave)) > 1
    ]
    return beam * float(np.clip(np.median(resolutions) * 1.3 if resolutions else 0, 30, _MOST_BEAMS))


def _and_elongated(fitter: SketchFitter, fit: Fit) -> list[Fit]:
    """The fit, and the same with its largest shape free to be an ellipse."""
    shapes = fit.sketch.shapes
    largest = max(shapes, key=lambda shape: shape.diameter * shape.flux**0.5)
    sketch = replace(fit.sketch, shapes=tuple(shape.elongated() if shape is largest else shape for shape in shapes))
    return [fit, fitter.refine(sketch)]


def _singles(fitter: SketchFitter, beam: float, largest: float) -> list[Fit]:
    diameters, fits = np.geomspace(0.1 * beam, largest, 80), []
    for name in ("disc", "darkened disc", "Gaussian"):
        power = PROFILES[name].visibility(np.pi * np.outer(diameters, np.hypot(*fitter.frequency.T))) ** 2
        diameter = float(diameters[fitter.v2_cost(power).argmin()])
        fits += _and_elongated(fitter, fitter.refine(Sketch((Shape(name, 1.0, (diameter,)),))))
    return fits


def _nested(fitter: SketchFitter, beam: float, largest: float) -> list[Fit]:
    """A star in a Gaussian or a ring, from a grid over both sizes and the star's share."""
    radius = np.pi * np.hypot(*fitter.frequency.T)
    stars, envelopes = np.geomspace(0.3 * beam, largest / 2, 12), np.geomspace(beam, largest, 14)
    pairs = np.array([(star, envelope) for star in stars for envelope in envelopes if envelope > star])
    shares, fits = np.array([0.03, 0.1, 0.25, 0.45, 0.65, 0.85]), []
    star = PROFILES["disc"].visibility(np.outer(pairs[:, 0], radius))
    for name in ("Gaussian", "ring"):
        envelope = PROFILES[name].visibility(np.outer(pairs[:, 1], radius))
        costs = np.array([fitter.v2_cost((share * star + (1 - share) * envelope) ** 2) for share in shares])
        found = []
        for share, pair in zip(*np.unravel_index(np.argsort(costs, axis=None)[:2], costs.shape), strict=True):
            inner = Shape("disc", shares[share], (pairs[pair, 0],))
            found.append(fitter.refine(Sketch((inner, Shape(name, 1 - shares[share], (pairs[pair, 1],))))))
        fits += _and_elongated(fitter, min(found, key=lambda fit: fit.cost))
    return fits


def _pairs(fitter: SketchFitter, loose: SketchFitter, single: Sketch, beam: float, radius: float) -> list[Fit]:
    """The best single shape with a point beside it, and twin stars of several sizes."""
    fits = _best(fitter, fitter.with_companion(single, Shape("disc", 1.0, (0.3 * beam,)), radius, 12), 2)
    diameters = [
        d for d in beam * np.array([0.3, 0.8, 1.4, 2.0, 2.8, 3.8]) if d < max(single.shapes[0].diameter * 1.5, beam)
    ]
    for diameter in diameters:
        star = Shape("disc", 1.0, (diameter,))
        if diameter < beam:
            fits += _best(fitter, fitter.with_companion(Sketch((star,)), star, radius, 20), 3)
        fits += _best(fitter, _best(loose, loose.with_companion(Sketch((star,)), star, radius, 12), 1), 1)
    best = min(fits, key=lambda fit: fit.cost).sketch
    return [fitter.refine(best), fitter.refine(best.turned())]


def _one_more(fitter: SketchFitter, sketch: Sketch, beam: float, radius: float) -> list[Fit]:
    fits = []
    for profile, diameter in (("disc", 0.4), ("Gaussian", 2.0)):
        fits += _best(fitter, fitter.with_companion(sketch, Shape(profile, 1.0, (diameter * beam,)), radius, 10), 2)
    return _and_elongated(fitter, min(fits, key=lambda fit: fit.cost))


def _best(fitter: SketchFitter, guesses: list[Fit], count: int) -> list[Fit]:
    return [fitter.refine(guess.sketch, 12) for guess in guesses[:count]]
