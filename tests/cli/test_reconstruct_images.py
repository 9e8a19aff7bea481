"""`painter reconstruct` finds the scene that made the data, the right way round."""

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage, signal

from tests.pipeline.runs import (
    COMPANION,
    CUBE,
    NO_SEARCH,
    assert_binary,
    cheap,
    observe,
    run,
    sets,
    sky,
    stars,
    stored_config,
    stored_text,
)

ABSOLUTE = {"terms": 0, "vis_header": {"PHITYP": "absolute"}}
OFFSET = {"terms": 1, "vis_header": {"PHITYP": "differential", "PHIORDER": 0}}
DELAY = {"terms": 2, "vis_header": {"PHITYP": "differential", "PHIORDER": 1}}


def write_image(path, image, pixel_mas):
    middle = len(image) // 2 + 1
    axes = {"CDELT1": -pixel_mas, "CDELT2": pixel_mas, "CUNIT1": "mas", "CUNIT2": "mas"}
    fits.writeto(path, image.astype(float), fits.Header({**axes, "CRPIX1": middle, "CRPIX2": middle}))


def test_the_sample_scene_is_recovered(tmp_path, sample_data, painter):
    truth, header = fits.getdata(sample_data / "two_stars.truth.fits", header=True)
    pixel = header["CDELT2"] * 3600e3
    grid = (f"image.size={truth.shape[-1]}", f"image.pixel_mas={pixel}")
    painter("reconstruct", sample_data / "two_stars.oifits", *sets(*grid, "regularization.tune=false"))
    cube, header = fits.getdata(tmp_path / "two_stars.cube.fits", header=True)
    cube, truth = (ndimage.gaussian_filter(c.astype(float), (0, 0.5 / pixel, 0.5 / pixel)) for c in (cube, truth))
    overlap = signal.correlate(truth.sum(axis=0), cube.sum(axis=0), "same")
    shift = np.subtract(np.unravel_index(overlap.argmax(), overlap.shape), len(overlap) // 2)
    assert np.linalg.norm(np.roll(cube, shift, (1, 2)) - truth) < 0.15 * np.linalg.norm(truth)
    assert header["QUALITY"] == "good"
    assert max(header[key] for key in ("CHI2V2", "CHI2T3", "CHI2VIS")) < 2


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("phase", "data"),
    [("t3phi", DELAY), ("visphi", ABSOLUTE), ("visphi", OFFSET), ("visphi", DELAY)],
    ids=["t3phi", "absolute", "offset", "offset+delay"],
)
def test_one_kind_of_phase_alone_orients_the_sky(tmp_path, phase, data, turned):
    observe(tmp_path, turned=turned, **data)
    run(tmp_path, *cheap(f"data.use=v2,{phase}"))
    assert_binary(tmp_path / CUBE, -COMPANION if turned else COMPANION)
    header = fits.getheader(tmp_path / CUBE)
    assert ("CHI2T3" in header, "CHI2VIS" in header) == (phase == "t3phi", phase == "visphi")


def test_absolute_phases_place_the_source(tmp_path):
    observe(tmp_path, shift=(3.0, 2.0), **ABSOLUTE)
    run(tmp_path, *cheap())
    cube, offsets = sky(tmp_path / CUBE)
    np.testing.assert_allclose(stars(cube.mean(axis=0), offsets)[0][0], [3, 2], atol=0.2)


@pytest.mark.parametrize("model", ["absolute", "offset", "offset+delay", "reference", "adjacent"])
def test_each_visphi_model(tmp_path, model):
    observe(tmp_path, terms=0)
    assert f"VISPHI model: {model}" in run(tmp_path, *cheap(f"data.visphi_model={model}", "data.use=v2,visphi"))
    assert_binary(tmp_path / CUBE)


@pytest.mark.parametrize("transform", ["dft", "finufft", "nfft"])
def test_each_transform(tmp_path, transform):
    if transform == "nfft":
        pytest.importorskip("pyNFFT3")
    observe(tmp_path)
    assert f"transform: {transform}" in run(tmp_path, *cheap(f"solver.transform={transform}"))
    assert_binary(tmp_path / CUBE)


def test_the_dirac_start(tmp_path, sample_data):
    settings = sets(
        *NO_SEARCH, "image.start=dirac", "regularization.tune=false", "image.size=64", "image.pixel_mas=0.6"
    )
    messages = run(tmp_path, sample_data / "two_stars.oifits", "-o", CUBE, *settings)
    assert "Fitting shapes" not in messages
    (cube, offsets), (truth, true_offsets) = sky(tmp_path / CUBE), sky(sample_data / "two_stars.truth.fits")
    found, true = stars(cube.mean(axis=0), offsets, 6), stars(truth.mean(axis=0), true_offsets, 6)
    np.testing.assert_allclose(found[1][0] - found[0][0], true[1][0] - true[0][0], atol=1)


def test_a_coarse_run_starts_a_finer_one(tmp_path):
    observe(tmp_path)
    run(tmp_path, *cheap("image.pixel_mas=0.7", "image.size=48", "data.planes=1"), "-o", "coarse.fits")
    assert "Fitting shapes" not in run(tmp_path, *cheap(*NO_SEARCH, "image.start=coarse.fits", "image.pixel_mas=0.35"))
    assert fits.getdata(tmp_path / CUBE).shape == (2, 96, 96)
    assert_binary(tmp_path / CUBE)


@pytest.mark.parametrize(("support", "norm"), [("disc", 2), ("square", np.inf)])
def test_no_flux_lies_outside_a_support(tmp_path, support, norm):
    observe(tmp_path)
    run(tmp_path, *cheap(f"image.support={support}", "image.support_radius_mas=10", "data.use=v2,t3phi"))
    cube, offsets = sky(tmp_path / CUBE)
    assert not cube[:, np.linalg.norm(offsets, norm, axis=-1) > 10.001].any()
    assert_binary(tmp_path / CUBE)


def test_a_mask_on_another_grid(tmp_path):
    east, north = np.meshgrid(20 - np.arange(41), np.arange(41) - 20)
    spots = np.array([[-5, 4], [9, -2]])
    write_image(tmp_path / "mask.fits", sum(np.hypot(east - e, north - n) < 3 for e, n in spots), 1.0)
    observe(tmp_path)
    run(tmp_path, *cheap("image.support=mask.fits", "data.use=v2,t3phi"))
    cube, offsets = sky(tmp_path / CUBE)
    assert not cube[:, np.linalg.norm(offsets[..., np.newaxis, :] - spots, axis=-1).min(axis=-1) > 4.2].any()
    assert_binary(tmp_path / CUBE)


@pytest.mark.parametrize(
    "settings",
    [
        ("regularization.tune=true", "data.planes=auto", "data.wavelength_um=[1.5,1.6]"),
        ("image.size=50",),
        ("image.pixel_mas=0.45", "regularization.spatial=0.05"),
        ("image.support=disc",),
        ("image.support=square", "image.support_radius_mas=11"),
        ("image.support=image.fits",),
        ("image.start=image.fits", "image.point_source=true"),
        ("image.start=dirac",),
    ],
    ids=" ".join,
)
def test_the_stored_config_gives_the_same_cube(tmp_path, settings):
    observe(tmp_path)
    write_image(tmp_path / "image.fits", np.pad(np.ones((24, 24)), 4), 1.0)
    run(tmp_path, *cheap("solver.iterations=60", *settings))
    stored = stored_config(tmp_path / CUBE)
    chosen = [stored["data"]["planes"], stored["image"]["size"], stored["image"]["pixel_mas"]]
    assert "auto" not in [*chosen, *stored["regularization"].values()]
    (elsewhere := tmp_path / "elsewhere").mkdir()
    (elsewhere / "run.toml").write_text(stored_text(tmp_path / CUBE))
    run(elsewhere, "../obs.oifits", "-c", "run.toml")
    np.testing.assert_array_equal(fits.getdata(elsewhere / CUBE), fits.getdata(tmp_path / CUBE))
    assert stored_config(elsewhere / CUBE) == stored


@pytest.mark.parametrize("setting", ["regularization.tune=true", "regularization.spatial=0.05"])
def test_the_cube_does_not_depend_on_the_threads(tmp_path, setting):
    observe(tmp_path)
    for count in (1, 2):
        messages = run(
            tmp_path,
            *cheap("data.planes=3", "solver.iterations=60", setting),
            "--threads",
            count,
            "-o",
            f"{count}.fits",
        )
        assert f"threads: {count}." in messages
    np.testing.assert_array_equal(fits.getdata(tmp_path / "1.fits"), fits.getdata(tmp_path / "2.fits"))
