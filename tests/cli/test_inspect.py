import json

import pytest

from tests.oifits.handmade import binary, save


def test_json_accounts_for_every_datum(painter, tmp_path):
    hdus = binary()
    hdus["OI_VIS2"].data["FLAG"][0] = True
    save(hdus, tmp_path / "obs.fits")
    settings = ["--set", "data.wavelength_um=[1.4, 1.6]", "--set", "image.size=40"]
    record = json.loads(painter("inspect", "obs.fits", "--json", *settings).stdout)
    assert record["files"][0]["tables"][0]["dropped"] == {"flagged": 12, "outside data.wavelength_um": 88}
    assert record["used"] == {"v2": 44, "t3phi": 32, "visphi": 48}
    assert (record["grid"]["size"], record["grid"]["planes"], record["refusal"]) == (40, 4, None)
    assert record["grid"]["resolution_mas"] == pytest.approx(1.5e-6 / (2 * 145.34) * 206264806, rel=1e-3)


def test_several_stars_are_listed_with_the_refusal(painter, tmp_path):
    save(binary(), tmp_path / "a.fits")
    save(binary((1, "Other", 10.0, 5.0)), tmp_path / "b.fits")
    text = painter("inspect", "a.fits", "b.fits").stdout
    assert all(part in text for part in ("Other", "Test Star", "144 V2", "would refuse", "--target"))
    text = painter("inspect", "a.fits", "b.fits", "--target", "other").stdout
    assert "would refuse" not in text and "144 other target" in text and "adapts the grid" in text


def test_no_v2_is_explained_and_an_unreadable_file_fails(painter, tmp_path):
    hdus = binary()
    del hdus["OI_VIS2"]
    save(hdus, tmp_path / "obs.fits")
    assert "no usable V2" in json.loads(painter("inspect", "obs.fits", "--json").stdout)["refusal"]
    assert "none.fits: no such file" in painter("inspect", "none.fits", code=3).stderr
