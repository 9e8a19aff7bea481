"""What to try when the verdict is poor."""

import re
from collections.abc import Sequence

# Each pattern is looked for in the text of a fault. Settings stand between backquotes.
_ADVICE = {
    "the fit is bad": (
        "Look below for the nights, instruments or baselines that miss, and leave them out with `data.mjd`, "
        "`data.instruments` or `data.wavelength_um`. A source that moves or varies needs one cube an epoch.",
        "If the misses lie in a spectral line, cut the band to it with `data.wavelength_um` and set "
        '`data.planes = "native"`.',
        "If all the data scatter more than their error bars, set `data.v2_relative_error_floor` and "
        "`data.t3phi_error_floor_deg`. If the chi-square was still falling at the end, raise `solver.iterations`.",
    ),
    "calibration errors": (
        "Find the night or instrument whose V² is off in scale, and calibrate it again or leave it out with "
        "`data.mjd` or `data.instruments`. Check the calibrators' diameters, and that none is a binary.",
    ),
    "data are too few": (
        "Add files from other array configurations or hour angles. Until then, simple shapes fitted to the data "
        "say more than the image does. A grey image, `data.planes = 1`, needs the fewest data.",
    ),
    "allow other images|not determined": (
        "Trust only the features that are in every draw (`painter plot --kind draws`). More baselines help most, and "
        "what you know of the source can go in as `sources.kinds` or `image.support`.",
    ),
    "changes between the dates": (
        "Make one cube for each date with `data.mjd`, or with `painter batch --group --epoch-days N`.",
    ),
    "at the edge": (
        "Widen the field with `image.size`. If V² stays well below 1 on the shortest baselines, that flux is "
        "over-resolved: set `image.background = true`.",
    ),
    "no V2 stands out": (
        "Shorter baselines or a longer integration are needed. Check with `painter inspect` that the target and "
        "the tables in use are the ones that you meant.",
    ),
    "(un|not )calibrated|not normalised": (
        "Calibrate the data with the instrument's pipeline first. No setting makes up for that.",
    ),
    "no (usable )?phases": (
        "Without phases, the image turned by 180° fits as well. `painter inspect` says why closure phases were "
        "dropped, if there were any.",
    ),
    "smear": ("Use data of higher spectral resolution, or fewer of the longest baselines.",),
}
_GENERAL = (
    "Run `painter inspect` on the inputs to see which data were used, then look below for where the model misses "
    "them. The log beside the cube gives each automatic choice.",
)


def advice(faults: Sequence[str]) -> list[str]:
    """The steps for these faults, each once."""
    found = [[steps for pattern, steps in _ADVICE.items() if re.search(pattern, fault)] for fault in faults]
    return list(dict.fromkeys(step for matches in found for steps in matches or [_GENERAL] for step in steps))
