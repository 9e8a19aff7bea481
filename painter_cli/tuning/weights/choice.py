"""The weights that the config leaves automatic: a kind of prior, then its strength and that of the colour prior."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import asdict, fields, replace
from typing import Any, Protocol

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.config.schema import PAPER_WAVELETS, RegularizationConfig
from painter_cli.solver.weights import Weights
from painter_cli.tuning.start.trials import FITS, Trial

logger = logging.getLogger(__name__)

# The usual weights of each kind are the best fixed ones on the tuning half of the accuracy benchmark.
PRIORS = {
    "envelope": Weights(envelope=1.0, sparsity=0.3, compactness=0.1, chromatic=1.0),
    # Beside bright components, whose colours are free, what is left is nearer to grey.
    "surroundings": Weights(envelope=1.0, sparsity=0.3, compactness=0.1, chromatic=4.0),
    "compact": Weights(total_variation=0.05, reweighting=0.5, sparsity=0.07, compactness=0.3, chromatic=0.15),
    "sharp": Weights(total_variation=0.14, sparsity=0.04, compactness=0.1, chromatic=0.007),
    "smooth": Weights(smoothness=0.09, sparsity=0.01, compactness=0.5, chromatic=0.3),
}
WAVELETS = Weights(spatial=0.1, compactness=1.0, chromatic=0.1)
_SPATIAL = ("spatial", "total_variation", "smoothness", "envelope")
_BRIGHT_COMPONENTS = 0.1  # share of the flux. Beside fainter ones the image is the source, not its surroundings.
_STEP, _COLOUR_STEP = 3.0, 6.0
_LINE_CHROMATIC = 0.01  # the greatest usual chromatic weight, for a source with lines
_UNSETTLED = 1.2  # factor on the error
_LOST = 1.25  # A kind whose error on the first folds is this many times the best is not tried on the rest.
_SLIGHT = 0.03  # A smaller gain in the error, as a share of it, is never taken, however steady.
_FEWER_DATA = 1.08  # A fold lacks data, and so favours stronger priors. Their errors count this much more.


class Score(Protocol):
    def __call__(self, candidates: Sequence[Weights], folds: slice, after: Weights | None = None) -> Floats:
        """(candidate, fold): the error in predicting data left out. `after` names weights to carry on from."""


def scaled(weights: Weights, factor: float, colour: float = 1.0) -> Weights:
    """With the spatial priors stronger by `factor`, and the chromatic one by `colour`."""
    factors = dict.fromkeys((*_SPATIAL, "sparsity"), factor) | {"chromatic": colour}
    new: dict[str, Any] = {name: float(f"{getattr(weights, name) * own:.3g}") for name, own in factors.items()}
    return replace(weights, **new)


def with_given(weights: Weights, config: RegularizationConfig) -> Weights:
    given = {field.name: value for field in fields(Weights) if (value := getattr(config, field.name)) != "auto"}
    if "spectral" in given and not config.keep_others:
        given.setdefault("chromatic", 0.0)
    return replace(weights, **given)


def resolved(config: RegularizationConfig, weights: Weights) -> RegularizationConfig:
    return replace(config, **asdict(weights))


def offered_kinds(trial: Trial | None) -> list[str]:
    """The kinds of prior that suit the trial which the image starts from, the simplest first."""
    if trial is None or not trial.guided:
        return ["compact", "sharp", "smooth"]
    envelope = "surroundings" if 1 - trial.image.sum() > _BRIGHT_COMPONENTS else "envelope"
    if trial.model_misfit > 2 * FITS and len(trial.layout.envelope) > 1:  # shapes that miss must prove their worth
        return ["compact", envelope, "sharp"]
    return [envelope, "compact", "sharp"]


def is_tuned(config: RegularizationConfig) -> bool:
    """Whether the config leaves a choice to the cross-validation."""
    return config.tune and (_keeps_others(config) or bool(_open_kinds(config, list(PRIORS), lines=False)))


def choose_weights(
    config: RegularizationConfig, offered: Sequence[str], score: Score | None, planes: int, lines: bool = False
) -> Weights:
    """`offered` names the kinds of prior that suit the source, the simplest first. With no `score`, that one wins."""
    if _keeps_others(config):
        free = RegularizationConfig(tune=config.tune, wavelets=config.wavelets)
        return with_given(choose_weights(free, offered, score, planes, lines), config)
    if not (kinds := _open_kinds(config, offered, lines)):
        return with_given(replace(WAVELETS, spatial=0.0) if _has_spatial(config) else WAVELETS, config)
    # With lines the error is all theirs, and says little of the continuum.
    if not config.tune or score is None or lines:
        return next(iter(kinds.values()))
    logger.info("Weights, by the error in predicting baselines left out (the first wins unless another clearly gains):")
    usual, first = _best_kind(kinds, score)
    base = score([usual], slice(None), usual)[0]
    if base.sum() > _UNSETTLED * first:  # the solves that carry on have not settled, so they cannot be compared
        return usual
    logger.info("  - as it is: %.4g", base.sum())
    strength = _best_factor(
        "weight", _STEP, base, lambda f: score([with_given(scaled(usual, f), config)], slice(None), usual)[0]
    )
    if planes == 1 or not usual.chromatic or config.chromatic != "auto":
        return with_given(scaled(usual, strength), config)
    colour = _best_factor(
        "chromatic weight", _COLOUR_STEP, base, lambda f: score([scaled(usual, 1, f)], slice(None), usual)[0]
    )
    return with_given(scaled(usual, strength, colour), config)


def _keeps_others(config: RegularizationConfig) -> bool:
    return config.keep_others and any(getattr(config, field.name) == "auto" for field in fields(Weights))


def _has_spatial(config: RegularizationConfig) -> bool:
    return any(getattr(config, name) not in ("auto", 0) for name in _SPATIAL)


def _open_kinds(config: RegularizationConfig, offered: Sequence[str], lines: bool) -> dict[str, Weights]:
    """Those that the config does not rule out, with the weights that it gives."""
    if _has_spatial(config):
        return {}
    kinds = {"wavelets": WAVELETS} if config.wavelets != PAPER_WAVELETS else {name: PRIORS[name] for name in offered}
    if config.total_variation == config.smoothness == 0:  # a config from before the envelope meant no such prior by it
        kinds = {name: kind for name, kind in kinds.items() if not kind.envelope}
    if lines:  # a line is a known change of colour, which the priors are not to argue with
        kinds = {name: replace(kind, chromatic=min(kind.chromatic, _LINE_CHROMATIC)) for name, kind in kinds.items()}
    kinds = {name: with_given(kind, config) for name, kind in kinds.items()}
    return {name: kind for name, kind in kinds.items() if any(getattr(kind, key) for key in _SPATIAL)}


def _best_factor(name: str, step: float, base: Floats, errors_at: Callable[[float], Floats]) -> float:
    """1, or a step down or up. A step up is tried only where the step down loses by enough to promise a gain."""
    factors, errors = [1.0, 1 / step], [base, errors_at(1 / step)]
    if errors[1].sum() > _FEWER_DATA * base.sum():
        factors, errors = [*factors, step], [*errors, _FEWER_DATA * errors_at(step)]
    best = _clear_winner(np.array(errors))
    for index in range(1, len(factors)):
        logger.info(
            "  %s with %.2g times the %s: %.4g",
            "*" if index == best else "-",
            factors[index],
            name,
            errors[index].sum(),
        )
    return factors[best]


def _best_kind(kinds: dict[str, Weights], score: Score) -> tuple[Weights, float]:
    """With its error over all folds."""
    names, candidates = list(kinds), list(kinds.values())
    first = score(candidates, slice(2))
    left = np.flatnonzero(first.sum(axis=1) <= _LOST * first.sum(axis=1).min())
    errors = np.hstack([first[left], score([candidates[index] for index in left], slice(2, None))])
    best = int(left[_clear_winner(errors)])
    for index, name in enumerate(names):
        result = (
            f"{errors[left.tolist().index(index)].sum():.4g}" if index in left else "left behind on the first folds"
        )
        logger.info("  %s the %s prior: %s", "*" if index == best else "-", name, result)
    return candidates[best], float(errors[left.tolist().index(best)].sum())


def _clear_winner(errors: Floats) -> int:
    """The first row of (candidate, fold) that the best does not beat by more than the spread between folds.

    Folds differ in size, so the loss on each is taken as a ratio.
    """
    logs = np.log(errors + 1e-30)
    loss = logs - logs[np.argmin(logs.sum(axis=1))]
    return int(np.argmax(loss.mean(axis=1) <= np.maximum(loss.std(axis=1, ddof=1), _SLIGHT)))
