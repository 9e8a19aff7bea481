"""Which source is observed how.

The "tune" half has the kinds of source on which defaults may be chosen. The "report" half has other constructions,
not the same ones with other ranges: apart from its groups of stars, none is a sum of the shapes that painter fits.
When a kind of the report half leads to a change, move it to the tuning half and draw a new one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from benchmarks.cases import images, irregular, setups, stars
from benchmarks.cases.dice import Dice
from benchmarks.cases.setups import (
    FAINT,
    GRAVITY,
    IDEAL_3T,
    IDEAL_4T,
    IDEAL_5T,
    IDEAL_6T,
    MASK,
    MATISSE,
    MIRCX,
    PIONIER,
    Setup,
)
from painter_cli.simulation.canvas import Canvas, Scene

Source = Callable[[Canvas, Dice], Scene | stars.Stars]
Design = Literal["well covered", "thin", "wrong"]
"""A full campaign; too few data for a sure image, though perhaps enough for stars; or built to give a wrong image."""


@dataclass(frozen=True)
class Recipe:
    name: str
    source: Source
    setup: Setup
    design: Design
    kind: str  # of source
    field: int  # the side of the true image, in resolution elements


FIELDS: dict[Source, int] = {
    stars.wide_pair: 22,
    stars.giant_and_dwarf: 17,
    images.star_disc: 15,
    images.knots: 14,
    irregular.star_in_halo: 16,
    irregular.comet: 14,
}
USUAL_FIELD = 12
"""The side of the true image, in resolution elements, for a source that is not in `FIELDS`."""

_SNAPSHOT = 1, 1

_TUNE: dict[Design, list[tuple[Source, Setup]]] = {
    "well covered": [
        (stars.large_star, PIONIER),
        (stars.large_star, IDEAL_3T),
        (stars.close_pair, MIRCX),
        (stars.close_pair, MASK),
        (stars.wide_pair, MIRCX),
        (stars.faint_companion, PIONIER),
        (stars.nested_triple, GRAVITY),
        (stars.nested_triple, IDEAL_6T),
        (images.limb_darkened, MIRCX.having("V2 too high", v2_scale=1.1)),
        (images.spotted, MIRCX),
        (images.spotted, IDEAL_5T),
        (images.resolved_pair, MATISSE.having("correlated flux", amplitude="correlated-flux")),
        (images.star_disc, GRAVITY.having("false VISPHI", false_visphi_deg=4)),
        (images.star_disc, MATISSE),
        (images.star_ring, PIONIER),
        (images.star_ring, IDEAL_4T.having("small errors", error_factor=0.4)),
        (images.knots, MIRCX.having("OI_CORR", systematics="correlated")),
        (images.line_disc, IDEAL_6T.resolving(12)),
        (images.narrow_line_disc, GRAVITY.resolving(120).having("tellurics", tellurics=0.05, noisy_channels=0.02)),
        (stars.tight_pair, PIONIER),
        (stars.giant_and_dwarf, MIRCX),
        (images.pinwheel, GRAVITY),
        (images.narrow_line_shell, GRAVITY.resolving(120).having("tellurics", tellurics=0.05, noisy_channels=0.02)),
        (irregular.granulated, MIRCX),
        (irregular.cloud, MATISSE.having("VISAMP", amplitude="visamp")),
        (irregular.rotator, IDEAL_5T),
        (irregular.star_in_halo, PIONIER),
    ],
    "thin": [
        (stars.large_star, MIRCX.thinned(*_SNAPSHOT)),
        (stars.close_pair, GRAVITY.thinned(*_SNAPSHOT)),
        (stars.wide_pair, MATISSE.thinned(1, 3)),
        (stars.faint_companion, MIRCX.thinned(1, 2)),
        (stars.nested_triple, PIONIER.thinned(2, 2)),
        (images.star_ring, PIONIER.thinned(3, 2)),
    ],
    "wrong": [
        (stars.close_pair, PIONIER.suffering(setups.no_phases)),
        (images.knots, PIONIER.thinned(*_SNAPSHOT)),
        (images.knots, GRAVITY.thinned(2, 2)),
        (images.knots, IDEAL_4T.suffering(setups.source_turns)),
        (images.knots, PIONIER.noisy(FAINT)),
        (images.star_ring, GRAVITY.thinned(*_SNAPSHOT)),
        (images.star_ring, PIONIER.flattened()),
        (images.star_disc, MIRCX.suffering(setups.no_short_baselines)),
        (images.spotted, PIONIER.suffering(setups.source_swells).having("large errors", error_factor=5)),
        (images.resolved_pair, MIRCX.suffering(setups.half_reversed)),
        (images.narrow_line_disc, GRAVITY.resolving(120).thinned(1, 2)),
        (images.spotted, MATISSE.noisy(FAINT)),
        (images.limb_darkened, PIONIER.noisy(FAINT)),
    ],
}

_REPORT: dict[Design, list[tuple[Source, Setup]]] = {
    "well covered": [
        (stars.touching_pair, MIRCX),
        (stars.chain, GRAVITY),
        (stars.trapezium, PIONIER),
        (irregular.cellular, MIRCX),
        (irregular.cellular, PIONIER.having("V2 too high", v2_scale=1.08)),
        (irregular.filaments, GRAVITY.having("OI_CORR", systematics="correlated")),
        (irregular.filaments, IDEAL_6T.having("small errors", error_factor=0.5)),
        (irregular.web, PIONIER),
        (irregular.lobe_filling, MIRCX.having("false VISPHI", false_visphi_deg=3).giving("offset+delay")),
        (irregular.boxy, PIONIER),
        (irregular.comet, MATISSE),
        (irregular.hourglass, GRAVITY),
        (irregular.ejecta, IDEAL_6T.resolving(14)),
    ],
    "thin": [
        (stars.chain, MIRCX.thinned(1, 2)),
        (irregular.boxy, MIRCX.thinned(1, 2)),
        (irregular.comet, PIONIER.thinned(3, 2)),
    ],
    "wrong": [
        (stars.trapezium, MIRCX.suffering(setups.no_phases)),
        (irregular.filaments, PIONIER.suffering(setups.source_turns).having("large errors", error_factor=5)),
        (irregular.web, GRAVITY.thinned(*_SNAPSHOT)),
        (irregular.comet, GRAVITY.suffering(setups.half_reversed)),
        (irregular.hourglass, PIONIER.suffering(setups.no_short_baselines)),
        (irregular.cellular, MATISSE.noisy(FAINT)),
    ],
}


def _recipes(half: dict[Design, list[tuple[Source, Setup]]]) -> list[Recipe]:
    """Each is named for its kind of source, with a number."""
    recipes: list[Recipe] = []
    for design, pairs in half.items():
        for source, setup in pairs:
            number = 1 + sum(recipe.source is source for recipe in recipes)
            kind, field = source.__name__, FIELDS.get(source, USUAL_FIELD)
            recipes.append(Recipe(f"{kind}_{number}", source, setup, design, kind, field))
    return recipes


HALVES = {"tune": _recipes(_TUNE), "report": _recipes(_REPORT)}
