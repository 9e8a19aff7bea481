"""Random sizes and places, in resolution elements: lambda / Bmax at the short end of the band."""

from dataclasses import dataclass

import numpy as np

from painter_cli.simulation.canvas import Outline, Position


@dataclass(frozen=True)
class Dice:
    """Random parts of a scene."""

    generator: np.random.Generator
    element_mas: float

    def __call__(self, low: float, high: float) -> float:
        return float(self.generator.uniform(low, high))

    def place(self, low: float, high: float, around: Position = (0.0, 0.0)) -> Position:
        distance, angle = self(low, high) * self.element_mas, self(0, 2 * np.pi)
        return around[0] + distance * np.sin(angle), around[1] + distance * np.cos(angle)

    def outline(
        self, low: float, high: float, at: Position | None = None, aspect: tuple[float, float] = (1, 1)
    ) -> Outline:
        return Outline(self(low, high) * self.element_mas, at or self.place(0, 0.3), self(*aspect), self(0, 360))
