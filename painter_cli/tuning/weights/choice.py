"""The weights that the config leaves automatic: a kind of prior, and then its strength."""

import logging
from collections.abc import Callable
from dataclasses import asdict, fields, replace
from typing import Any

from painter_cli.config.schema import PAPER_WAVELETS, RegularizationConfig
from painter_cli.solver.weights import Weights

logger = logging.getLogger(__name__)

PRIORS = {
    "compact": Weights(total_variation=0.05, reweighting=0.5, sparsity=0.07, compactness=0.0, chromatic=0.15),
    "sharp": Weights(total_variation=0.14, sparsity=0.04, compactness=0.1, chromatic=0.007),
    "smooth": Weights(smoothness=0.09, sparsity=0.01, compactness=0.5, chromatic=0.3),
}
WAVELETS = Weights(spatial=0.1, compactness=1.0, chromatic=0.1)
_SPATIAL = ("spatial", "total_variation", "smoothness")
_STEP = 3.0
_CLEAR_GAIN = 0.08  # in prediction error; a smaller one is noise, and the usual weight does better

Score = Callable[[list[Weights]], list[float]]


def scaled(weights: Weights, factor: float) -> Weights:
    """With the spatial priors stronger by `factor`."""
    new: dict[str, Any] = {name: float(f"{getattr(weights, name) * factor:.3g}") for name in (*_SPATIAL, "sparsity")}
    return replace(weights, **new)


def with_given(weights: Weights, config: RegularizationConfig) -> Weights:
    given = {field.name: value for field in fields(Weights) if (value := getattr(config, field.name)) != "auto"}
    if "spectral" in given:
        given.setdefault("chromatic", 0.0)
    return replace(weights, **given)


def resolved(config: RegularizationConfig, weights: Weights) -> RegularizationConfig:
    return replace(config, **asdict(weights))


def choose_weights(config: RegularizationConfig, score: Score) -> Weights:
    """`score` gives the prediction error of each of some weights; it is not called if the config leaves no choice."""
    if any(getattr(config, name) not in ("auto", 0) for name in _SPATIAL):
        return with_given(replace(WAVELETS, spatial=0.0), config)
    kinds = {"wavelets": WAVELETS} if config.wavelets != PAPER_WAVELETS else PRIORS
    kinds = {
        name: kind for name, kind in kinds.items() if any(getattr(with_given(kind, config), key) for key in _SPATIAL)
    }
    if not config.tune or not kinds:
        return with_given(next(iter(kinds.values()), WAVELETS), config)
    tried: dict[tuple[str, float], float] = {}

    def best_after(*choices: tuple[str, float]) -> tuple[str, float]:
        errors = score([with_given(scaled(kinds[name], factor), config) for name, factor in choices])
        tried.update(zip(choices, errors, strict=True))
        return min(tried, key=lambda choice: tried[choice] * (1 if choice[1] == 1 else 1 + _CLEAR_GAIN))

    kind, _ = best_after(*((name, 1.0) for name in kinds))
    _, factor = best_after((kind, 1 / _STEP), (kind, _STEP))
    logger.info("Weights, by the error in predicting baselines left out:")
    for choice, error in tried.items():
        logger.info(
            "  %s %s prior at %.2g times its usual weight: %.4g",
            "*" if choice == (kind, factor) else "-",
            *choice,
            error,
        )
    return with_given(scaled(kinds[kind], factor), config)
