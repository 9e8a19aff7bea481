"""Ways to run `painter reconstruct` on a known binary, and to read what it wrote without painter's own code."""

import contextlib
import subprocess
import sys
import tomllib

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from click.testing import CliRunner

from painter_cli.cli import painter
from tests.oifits.handmade import MAS, binary, save

CUBE, LOG, CHECKPOINT = "obs.cube.fits", "obs.cube.log", "obs.cube.checkpoint.npz"
COMPANION, RATIO = np.array([14.0, -6.0]), 0.4  # mas East and North, and flux, as in `handmade.visibility`
CHEAP = ("regularization.tune=false", "data.planes=2", "solver.iterations=150")
NO_SEARCH = ("calibration.learn=false", "output.sources=false")  # with a given start and fixed weights


def observe(folder, shift=(0.0, 0.0), turned=False, **options):
    """Write obs.oifits. `shift` (mas) moves the scene, as absolute phases see; `turned` turns it by 180 degrees."""
    hdus = binary(**options)
    vis, wave = hdus["OI_VIS"].data, hdus["OI_WAVELENGTH"].data["EFF_WAVE"]
    vis["VISPHI"] -= 360 * np.outer(vis["UCOORD"] * shift[0] + vis["VCOORD"] * shift[1], MAS / wave)
    if turned:
        vis["VISPHI"] *= -1
        hdus["OI_T3"].data["T3PHI"] *= -1
    return save(hdus, folder / "obs.oifits")


def sets(*settings):
    return [word for setting in settings for word in ("--set", setting)]


def cheap(*settings):
    return ["obs.oifits", *sets(*CHEAP, *settings)]


def invoke(folder, *args):
    with contextlib.chdir(folder):
        return CliRunner().invoke(painter, ["reconstruct", *map(str, args)], catch_exceptions=False)


def run(folder, *args, code=0):
    """In this process. Returns stderr."""
    result = invoke(folder, *args)
    assert result.exit_code == code, result.stderr
    assert not result.stdout
    return result.stderr


def start(folder, *args, prelude="", **options):
    """As a process of its own, which first runs the Python in `prelude`."""
    program = f"import os, signal, sys\n{prelude}\nfrom painter_cli.cli import main\nmain()"
    command = [sys.executable, "-c", program, "reconstruct", *map(str, args)]
    return subprocess.Popen(command, cwd=folder, **{"stderr": subprocess.PIPE, "text": True, **options})


def finish(process, code):
    """Returns what is left of stderr."""
    with process:
        try:
            messages = process.communicate(timeout=300)[1]
        finally:
            process.kill()
    assert process.returncode == code, messages
    assert "Traceback" not in messages
    return messages


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def stored_text(path):
    return "\n".join(fits.getdata(path, "CONFIG")["LINE"])


def stored_config(path):
    return tomllib.loads(stored_text(path))


def sky(path):
    """The cube, and each pixel's offset (y, x, 2) East and North of the target in mas, by astropy's WCS."""
    cube, header = fits.getdata(path, header=True)
    wcs = WCS(header).celestial
    positions = wcs.pixel_to_world(*np.indices(cube.shape[1:])[::-1])
    target = type(positions)(header["CRVAL1"], header["CRVAL2"], unit="deg", frame=positions.frame.name)
    return cube.astype(float), np.stack([part.mas for part in target.spherical_offsets_to(positions)], axis=-1)


def stars(image, offsets, radius=4.0):
    """(position, flux) about the brightest pixel, and then about the brightest outside that."""
    image, found = image.copy(), []
    for _ in range(2):
        near = np.linalg.norm(offsets - offsets.reshape(-1, 2)[image.argmax()], axis=-1) < radius
        found.append((image[near] @ offsets[near] / image[near].sum(), image[near].sum()))
        image[near] = 0
    return sorted(found, key=lambda star: -star[1])


def assert_binary(path, companion=COMPANION):
    """Every plane holds the two stars, to a sixth of the beam of 1.9 mas and 3 % of the flux."""
    cube, offsets = sky(path)
    for image in cube:
        (primary, bright), (secondary, faint) = stars(image, offsets)
        np.testing.assert_allclose(secondary - primary, companion, atol=0.3)
        np.testing.assert_allclose([bright, faint], np.array([1, RATIO]) / (1 + RATIO), atol=0.03)
