"""`painter plot` and `Result.plot`. What a figure shows is read from its rendered pixels where that can be done."""

from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import painter_cli
from painter_cli.config.schema import OutputConfig
from painter_cli.grid import Grid
from painter_cli.model.prediction import Prediction
from painter_cli.oifits.measurements import Target
from painter_cli.oifits.observables import T3PHI
from painter_cli.planes import Planes
from painter_cli.products.baselines import spectra_by_stations
from painter_cli.products.cube import write_cube
from painter_cli.products.extras import plan_extras
from painter_cli.products.fit_points import fit_points
from tests import made
from tests.oifits import handmade
from tests.products.scenes import binary, observation, outflow, spot, star_in_ring, two_sources


@pytest.fixture
def plot(tmp_path):
    def run(solution, kind="image", extras=None, **options):
        write_cube(tmp_path / "cube.fits", solution, extras)
        return painter_cli.read(tmp_path / "cube.fits").plot(kind, **options)

    return run


def colours(axes, *places):
    """The rendered (red, green, blue) at these (East, North), from 0 to 1."""
    canvas = FigureCanvasAgg(axes.figure)
    canvas.draw()
    x, y = axes.transData.transform(places).astype(int).T
    return np.asarray(canvas.buffer_rgba())[::-1][y, x, :3] / 255


def marks(axes, name):
    return [tuple(line.get_xydata()[0]) for line in axes.lines if line.get_gid() == name]


@pytest.mark.parametrize(("stretch", "level"), [("linear", 3 / 7), ("sqrt", 0.655), ("square", 0.184), ("log", 0.877)])
def test_the_companion_lies_north_east_at_the_level_of_its_stretch(plot, stretch, level):
    (axes,) = plot(binary(grid=Grid(32, 0.5, (1, -1))), stretch=stretch, colormap="gray").axes
    assert colours(axes, (0, 0), (5, 3), (5, -1))[:, 0] == pytest.approx([1, level, 0], abs=0.01)
    assert axes.xaxis_inverted() and not axes.yaxis_inverted()


def test_the_beam_and_the_sources_are_drawn_where_they_are(plot):
    (axes,) = plot(binary(sources=two_sources())).axes
    (beam,) = axes.patches
    east, north = beam.get_patch_transform().transform((0, 1)) - beam.center
    assert (np.hypot(east, north), np.degrees(np.arctan2(east, north))) == pytest.approx((1.0, 30))
    assert marks(axes, "source") == [(0, 0), (5, 3)]


def test_poor_sources_are_not_marked_and_marks_can_be_turned_off(plot):
    assert not plot(binary(sources=two_sources(), source_faults=("another solution fits",))).axes[0].lines
    for solution in (binary(sources=two_sources()), star_in_ring()):
        assert not plot(solution, marks=False).axes[0].lines


def test_a_pair_opens_with_both_stars_although_the_main_one_was_solved_apart(plot):
    grid = Grid(32, 0.5)
    companion = 0.04 * spot(grid, 5, 3, 0.6)[np.newaxis]
    cube = companion + 0.96 * spot(grid, 0, 0, 0.3)
    (axes,) = plot(binary(1, cube=cube, surroundings=companion, sources=two_sources()), colormap="gray").axes
    main, faint = colours(axes, (0, 0), (5, 3))[:, 0]
    assert main == 1 and 0.2 < faint < 0.5 and not marks(axes, "star")


@pytest.mark.parametrize("apart", [True, False])
def test_a_star_does_not_hide_its_ring(plot, apart):
    (axes,) = plot(star_in_ring(apart), colormap="gray").axes
    assert colours(axes, (6, 0), (2, -4)).min() > 0.9
    assert marks(axes, "star") == [pytest.approx((2, 0), abs=1e-3)] and 8 < np.ptp(axes.get_xlim()) < 20
    assert axes.images[0].get_array().sum() * 0.5**2 == pytest.approx(0.3 if apart else 1)


def test_a_stellar_surface_is_shown_whole_and_linear(plot):
    grid = Grid(64, 0.5)
    disc = (np.hypot(grid.east, grid.north[:, np.newaxis]) < 6) * np.where(grid.east > 0, 1.0, 0.7)
    noise = 0.03 * spot(grid, 9, 9, 3)[np.newaxis]
    solution = binary(1, grid=grid, cube=0.97 * disc[np.newaxis] / disc.sum() + noise, surroundings=noise)
    (axes,) = plot(solution, colormap="gray").axes
    assert colours(axes, (3, -2), (-3, -2))[:, 0] == pytest.approx([1, 0.7], abs=0.03) and not marks(axes, "star")


def test_a_far_companion_of_one_pixel_is_not_lost(plot):
    cube = np.zeros((1, 900, 900), np.float32)
    cube[0, 20, 880], cube[0, 871, 33] = 0.8, 0.2
    (axes,) = plot(binary(1, grid=Grid(900, 0.25), cube=cube), colormap="gray").axes
    around = [((450 - 33) / 4 + east, (871 - 450) / 4 + north) for east in (-1, 0, 1) for north in (-1, 0, 1)]
    assert colours(axes, *around).max() == pytest.approx(0.5, abs=0.02)


def test_channels_share_one_scale_and_can_be_chosen(plot):
    *panels, _ = plot(binary(), "channels", wavelength_um=(2.1, 2.4), stretch="linear", colormap="gray").axes
    assert [axes.get_title() for axes in panels] == ["2.150 µm", "2.250 µm", "2.350 µm"]
    levels = [colours(axes, (5, 3))[0, 0] for axes in panels]
    assert levels == pytest.approx(np.array([4, 5, 6]) / 11, abs=0.01)


def test_many_channels_are_averaged_but_never_across_bands(plot):
    wave = np.concatenate([np.linspace(1.5, 1.7, 31), np.linspace(2.1, 2.3, 40)]) * 1e-6
    *panels, _ = plot(binary(71, planes=Planes(wave, wave - 3e-9, wave + 3e-9)), "channels").axes
    assert 10 < len(panels) <= 20 and not any(1.7 < float(axes.get_title()[:-3]) < 2.1 for axes in panels)


def test_the_receding_clump_is_red_and_the_approaching_one_blue(plot):
    solution, spectrum, _ = outflow()
    extras = plan_extras(
        OutputConfig(flux="calibrated", line_um=(2.163, 2.169)), observation(spectrum), solution.planes
    )
    east, south = colours(plot(solution, "line", extras).axes[1], (4, 0), (0, -3))
    assert east.argmax() == 0 and south.argmax() == 2


def test_the_line_that_a_run_found_is_drawn_without_its_range(tmp_path):
    """The data change in 4 channels, in a band of 14,000 km/s."""
    wave = np.linspace(2.1e-6, 2.2e-6, 200)
    hdus = handmade.binary(wave=wave)
    line = abs(wave - 2.166e-6) < 1e-9
    hdus["OI_VIS2"].data["VIS2DATA"][:, line] *= np.linspace(0.5, 1.1, len(hdus["OI_VIS2"].data))[:, np.newaxis]
    hdus["OI_T3"].data["T3PHI"][:, line] += 30
    settings = {"image.start": "dirac", "image.size": 32, "solver.iterations": 20, "data.use": ["v2", "t3phi"]}
    settings |= {"regularization.tune": False, "calibration.learn": False, "output.sources": False}
    result = painter_cli.reconstruct(handmade.save(hdus, tmp_path / "obs.oifits"), settings, threads=1)
    shown = [float(axes.get_title()[:-3]) for axes in result.plot("channels").axes[:-1]]
    assert 2.163 < min(shown) < 2.166 < max(shown) < 2.169
    assert 400 < np.ptp(result.plot("line").axes[2].get_xlim()) < 2000


def test_a_line_is_mapped_in_a_range_that_is_given_afterwards(plot):
    figure = plot(outflow()[0], "line", wavelength_um=(2.163, 2.169))
    east, south = colours(figure.axes[1], (4, 0), (0, -3))
    assert east.argmax() == 0 and south.argmax() == 2
    assert figure.axes[2].lines[1].get_ydata().max() == pytest.approx(1 / 2, rel=0.1)


def test_a_line_that_brightens_the_core_is_still_measured(plot):
    grid, share = Grid(32, 0.5), np.array([0, 0, 0.3, 0.3, 0, 0]).reshape(-1, 1, 1)
    star = spot(grid, 0, 0, 0.6)
    cube = (0.75 * star + 0.25 * spot(grid, 5, 3, 0.6) + share * star) / (1 + share)
    figure = plot(binary(6, cube=cube), "line", wavelength_um=(2.15, 2.25))
    assert figure.axes[2].lines[1].get_ydata().max() == pytest.approx(0.3, rel=0.01)


def test_the_fit_takes_a_logarithmic_axis_when_v2_is_low(plot):
    points = binary().fit["v2"]
    low = binary(fit={"v2": replace(points, value=points.value / 100, model=points.model / 100)})
    assert [plot(one, "fit").axes[0].get_yscale() for one in (binary(), low)] == ["linear", "log"]
    assert plot(binary(), "fit", stretch="log").axes[0].get_yscale() == "log"


def test_rows_are_found_again_in_a_cube_that_does_not_label_them():
    block = made.block("t3phi", made.coverage()[1], made.WAVE[::-1])
    points = fit_points([block], [Prediction(None, block.value)])["t3phi"]
    (spectra,) = spectra_by_stations(T3PHI, replace(points, rows=None)).values()
    np.testing.assert_allclose([row.value for row in spectra], np.degrees(block.value[:, ::-1]))
    np.testing.assert_allclose([row.length_m for row in spectra], np.linalg.norm(block.uv, axis=2).max(axis=1))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"kind": "line"}, "output.line_um"),
        ({"kind": "mosaic"}, "not one of image, channels"),
        ({"light": "surroundings"}, "no SURROUNDINGS"),
        ({"colormap": "infernal"}, "infernal"),
        ({"field_mas": float("nan")}, "field_mas"),
        ({"wavelength_um": 2.2}, "two numbers"),
        ({"wavelength_um": (3, 4)}, "spans 2 to 2.4 um"),
    ],
)
def test_what_cannot_be_drawn_is_refused(plot, options, cause):
    with pytest.raises(painter_cli.PainterError, match=cause):
        plot(binary(), **options)


def test_the_users_matplotlib_settings_are_neither_used_nor_changed(plot):
    plain = plot(binary())._repr_png_()
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        assert plot(binary())._repr_png_() == plain and matplotlib.rcParams["font.size"] == 30


def test_command_writes_each_format_and_keeps_a_name_as_text(painter, tmp_path):
    write_cube(tmp_path / "cube.fits", binary(target=Target("星 $x^$ <a> --\x01", 0, 0)))
    for name, start in {"x.png": b"\x89PNG", "x.PDF": b"%PDF", "x.svg": b"<?xml"}.items():
        assert painter("plot", "cube.fits", "-o", name).stderr == f"wrote {name}\n"
        assert (tmp_path / name).read_bytes().startswith(start)
    assert ElementTree.parse(tmp_path / "x.svg").getroot().get("width") == "252pt"
    assert b"/Type3" not in (tmp_path / "x.PDF").read_bytes()
    assert "--overwrite" in painter("plot", "cube.fits", "-o", "x.png", code=2).stderr
    assert "no line maps" in painter("plot", "cube.fits", "-o", "y.png", "--kind", "line", code=2).stderr
    assert len(list(tmp_path.iterdir())) == 4
