"""Sources that move, in the figure, the report and the Python interface."""

import re

import numpy as np
import pytest
from click.testing import CliRunner

import painter_cli
from painter_cli.cli import painter
from painter_cli.products.cube import write_cube
from tests.products.scenes import binary, moving_pair
from tests.products.test_report import report


def result_of(folder, solution):
    write_cube(folder / "cube.fits", solution)
    return painter_cli.read(folder / "cube.fits")


def test_each_ellipse_is_one_sigma_times_the_stated_factor(tmp_path):
    (axes,) = result_of(tmp_path, moving_pair()).plot("track").axes
    assert axes.xaxis_inverted() and not axes.yaxis_inverted()
    assert [line.get_xydata().tolist() for line in axes.lines] == [[[6, 0], [5, 3], [2, 5]], [[0, 0]]]
    words = " ".join(text.get_text() for text in axes.texts)
    factor, turn = float(re.search(r"magnified (\d+)", words)[1]), np.linspace(0, 6, 12)
    assert "2023-02-25" in words and "2023-02-28" in words
    for ellipse, place, correlation in zip(axes.patches, [(6, 0), (5, 3), (2, 5)], [0, 0.8, -0.5], strict=True):
        outline = ellipse.get_patch_transform().transform(np.column_stack([np.cos(turn), np.sin(turn)]))
        x, y = ((outline - place) / factor / (0.02, 0.01)).T
        np.testing.assert_allclose((x**2 - 2 * correlation * x * y + y**2) / (1 - correlation**2), 1)


def test_a_short_track_within_a_night_is_shown_close_up_with_its_times(tmp_path):
    epochs = moving_pair().epochs
    epochs |= {"EAST": epochs["EAST"] + 100, "MJD": 60000 + np.array([0.125, 0.25, 0.375])}
    (axes,) = result_of(tmp_path, moving_pair(epochs=epochs)).plot("track").axes
    assert 110 > axes.get_xlim()[0] > 106 and 102 > axes.get_xlim()[1] > 98
    assert "2023-02-25 09:00" in [text.get_text() for text in axes.texts]


def test_a_cube_in_which_nothing_moves_has_no_track(tmp_path):
    result = result_of(tmp_path, binary(variable=False))
    assert result.variable is False and len(result.epochs) == 0
    arguments = ["plot", str(tmp_path / "cube.fits"), "--kind", "track", "-o", str(tmp_path / "track.png")]
    refused = CliRunner().invoke(painter, arguments)
    assert refused.exit_code == 2 and "no track to draw, since its dates agree" in refused.stderr
    assert not (tmp_path / "track.png").exists()


def test_the_result_gives_the_epochs_with_their_units(tmp_path):
    result = result_of(tmp_path, moving_pair())
    assert result.variable is True and result.epochs.meta["shown_mjd"] == 60001.25
    assert result.epochs["NORTH"].quantity.to_value("arcsec") == pytest.approx([0, 0.003, 0.005])


def test_the_report_has_the_track_and_the_scope_of_the_contrast(tmp_path):
    page = report(tmp_path, moving_pair(contrast_limit=0.004, contrast_radius=42.0, sources_wave=2.2e-6))
    assert 'alt="Positions on each date"' in page
    text = " ".join(re.sub("<.*?>", " ", page).split())
    for words in (
        "60003.5000 3 2.000 ± 0.020 5.000 ± 0.010 -0.50",
        "flux ratio of 0.004, out to 42 mas",
        "those at 2.2 &micro;m",
        "show 2023-02-26",
        "Changes between the dates yes",
    ):
        assert words in text
