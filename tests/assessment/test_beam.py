import numpy as np
import pytest

from painter_cli.assessment.beam import fit_beam


def test_gaussian_coverage_gives_its_fourier_transform():
    angle = np.radians(30)
    axes = np.array([[np.sin(angle), np.cos(angle)], [np.cos(angle), -np.sin(angle)]])
    frequency = np.random.default_rng(0).normal(0, [0.1, 0.25], (50_000, 2)) @ axes
    beam = fit_beam(frequency)
    assert beam.angle_deg == pytest.approx(30, abs=0.5)
    for width, axis in zip((beam.major_mas, beam.minor_mas), axes, strict=True):
        assert np.cos(2 * np.pi * frequency @ axis * width / 2).mean() == pytest.approx(0.5, abs=0.01)


def test_baselines_along_one_line_give_a_long_beam_across_it():
    beam = fit_beam(np.array([[0.0, 0.1], [0.0, -0.2]]))
    assert (beam.angle_deg, beam.major_mas / beam.minor_mas) == pytest.approx((90, 20))
