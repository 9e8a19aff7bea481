"""The weights that the config leaves automatic."""

from dataclasses import asdict, fields, replace

from painter_cli.config.schema import PAPER_WAVELETS, RegularizationConfig
from painter_cli.solver.weights import Weights

# The weights of each kind are the best fixed ones on the tuning half of the accuracy benchmark. Where the search's sky
# explains the data the cube is held to it; otherwise the first of the others that the config allows takes its place.
ENVELOPE = Weights(envelope=1.0, chromatic=2.0)
_ENVELOPE_WITH_FEATURES = Weights(envelope=1.0, chromatic=0.3)
_ENVELOPE_WITH_LINES = Weights(envelope=0.3, chromatic=0.01)
COMPACT = Weights(total_variation=0.05, reweighting=0.5, sparsity=0.07, compactness=0.3, chromatic=0.15)
SMOOTH = Weights(smoothness=0.09, sparsity=0.01, compactness=0.5, chromatic=0.3)
WAVELETS = Weights(spatial=0.1, compactness=1.0, chromatic=0.1)
_SPATIAL = ("spatial", "total_variation", "smoothness", "envelope")
_LINE_CHROMATIC = 0.01  # A line is a known change of colour, which the priors are not to argue with.


def with_given(weights: Weights, config: RegularizationConfig) -> Weights:
    given = {field.name: value for field in fields(Weights) if (value := getattr(config, field.name)) != "auto"}
    if "spectral" in given and not config.keep_others:
        given.setdefault("chromatic", 0.0)
    return replace(weights, **given)


def resolved(config: RegularizationConfig, weights: Weights) -> RegularizationConfig:
    return replace(config, **asdict(weights))


def choose_weights(config: RegularizationConfig, explained: bool, lines: bool, features: bool = False) -> Weights:
    """`explained` says whether there is a prior image that fits the continuum, and `lines` whether there are lines.

    `features` says whether the source changes in broader bands, as in those of molecules.
    """
    if config.keep_others and any(getattr(config, field.name) == "auto" for field in fields(Weights)):
        return with_given(
            choose_weights(RegularizationConfig(wavelets=config.wavelets), explained, lines, features), config
        )
    if any(getattr(config, name) not in ("auto", 0) for name in _SPATIAL):
        return with_given(replace(WAVELETS, spatial=0.0), config)
    kinds = [COMPACT, SMOOTH] if config.wavelets == PAPER_WAVELETS else [WAVELETS]
    kinds = [replace(kind, chromatic=_LINE_CHROMATIC) if lines else kind for kind in kinds]
    # A config that turns both of those off may be from before there was an envelope, and means no such prior either.
    if explained and config.wavelets == PAPER_WAVELETS and not config.total_variation == config.smoothness == 0:
        kinds.insert(0, _ENVELOPE_WITH_LINES if lines else _ENVELOPE_WITH_FEATURES if features else ENVELOPE)
    allowed = (kind for kind in kinds if any(getattr(with_given(kind, config), name) for name in _SPATIAL))
    return with_given(next(allowed, WAVELETS), config)
