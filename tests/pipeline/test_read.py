"""A cube in a notebook."""

import pydoc
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits

import painter_cli
from painter_cli.config.schema import OutputConfig
from painter_cli.oifits.measurements import Spectrum
from painter_cli.products.cube import write_cube
from painter_cli.products.extras import plan_extras
from tests.products.scenes import binary, observation, two_sources


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    plain = binary(sources=two_sources(), source_faults=("two solutions",), faults=("the fit is bad",))
    spectrum = Spectrum(plain.planes.wave, np.arange(1.0, 5), "Jy", True)
    extras = plan_extras(OutputConfig(flux="calibrated"), observation(spectrum), plain.planes)
    write_cube(tmp_path / "cube.fits", replace(plain, sigma=plain.cube / 10, surroundings=plain.cube / 2), extras)
    return tmp_path / "cube.fits"


def test_read_gives_the_arrays_the_verdict_and_the_sources(path):
    result, cube = painter_cli.read("~/cube.fits"), binary().cube
    np.testing.assert_allclose([result.cube, 10 * result.sigma, 2 * result.surroundings], [cube] * 3, atol=1e-7)
    assert (result.quality, result.faults) == ("poor", ["the fit is bad"])
    assert result.sources["EAST"].quantity[1] == 5.01234 * u.mas and result.sources[1]["KIND"] == "star"
    assert result.sources.meta == {"quality": "poor", "faults": ["two solutions"]}
    for words in ("'HD 1': poor", "4 planes from 2 to 2.4 um", "32 x 32", "V2 1.05", "the fit is bad", "star, star"):
        assert words in repr(result)


def test_the_wcs_puts_the_companion_north_east(path):
    result = painter_cli.read(path)
    y, x = np.unravel_index((result.cube[-1] - result.cube[0]).argmax(), (32, 32))
    (star, _), (companion, wave) = result.wcs.pixel_to_world(16, 16, 0), result.wcs.pixel_to_world(x, y, 3)
    assert u.Quantity(star.spherical_offsets_to(companion)).to_value(u.mas) == pytest.approx([5, 3], abs=1e-3)
    assert wave.to_value(u.um) == pytest.approx(2.35)


def test_what_a_cube_lacks_is_none_or_empty(path):
    write_cube(path, binary())
    result = painter_cli.read(path)
    assert (result.sigma, result.surroundings, len(result.sources), result.faults) == (None, None, 0, [])


def test_writing_what_was_read_loses_nothing(path):
    result, contents = painter_cli.read(path), path.read_bytes()
    with pytest.raises(painter_cli.PainterError, match="exists already"):
        result.write(path)
    path.unlink()
    result.write("~/copy.fits")
    assert path.with_name("copy.fits").read_bytes() == contents


def test_what_is_not_a_cube_is_refused(sample_data):
    for given, cause in [(sample_data / "binary.oifits", "not a cube"), (fits.HDUList(), "HDUList"), ("no", "no such")]:
        with pytest.raises(painter_cli.PainterError, match=cause):
            painter_cli.read(given)


def test_help_shows_the_interface():
    text = pydoc.plain(pydoc.render_doc(painter_cli))
    for words in ("reconstruct(files", "read(path", "class Result", "plot(self", "surroundings", "class PainterError"):
        assert words in text


def test_reading_does_without_the_solver(path):
    script = "import sys, painter_cli; painter_cli.read(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script, path], text=True).split()
    assert not {"numba", "matplotlib"} & set(modules)
