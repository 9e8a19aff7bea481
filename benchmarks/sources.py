"""A cube's table SOURCES against the true stars."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.cases.stars import TrueStar


@dataclass(frozen=True)
class Measured:
    deviations: dict[str, float]  # (value - truth) / stated error, by names such as "EAST 2", counting rows from 1
    unstated: int  # values that are left out, because they have no error: the shape holds them fixed
    missed: int  # true stars that have no row


def check_sources(table: Mapping[str, Sequence], stars: Sequence[TrueStar]) -> Measured:
    """The first row is the brightest star, and each other star is paired with the nearest row that has a place.

    A row that is left over, such as a background, should have no flux. The first row's place is 0 by definition, and
    so is the only row's fraction 1.
    """
    count = len(table["KIND"])
    placed = [row for row in range(1, count) if np.isfinite(table["EAST"][row]) and table["KIND"][row] != "background"]
    distance = [[np.hypot(table["EAST"][r] - s.east, table["NORTH"][r] - s.north) for s in stars[1:]] for r in placed]
    rows, companions = linear_sum_assignment(np.reshape(distance, (len(placed), len(stars) - 1)))
    truths = {row: {"FRACTION": 0.0} for row in range(count)}
    truths[0] = {"DIAMETER": stars[0].diameter} | ({"FRACTION": stars[0].fraction} if count > 1 else {})
    for row, companion in zip(rows, companions, strict=True):
        star = stars[1 + companion]
        truths[placed[row]] = {name: getattr(star, name.lower()) for name in ("EAST", "NORTH", "DIAMETER", "FRACTION")}
    values = [(name, row, truth) for row, own in truths.items() for name, truth in own.items()]
    deviations = {
        f"{name} {row + 1}": float((table[name][row] - truth) / error)
        for name, row, truth in values
        if (error := table[f"{name}_ERR"][row]) > 0
    }
    return Measured(deviations, len(values) - len(deviations), len(stars) - 1 - len(rows))
