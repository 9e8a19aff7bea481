import csv
import gzip

import numpy as np
import pytest
from astropy.io import fits

from painter_cli.config.schema import DataConfig
from painter_cli.errors import InputError
from painter_cli.oifits.observables import KINDS
from painter_cli.oifits.read import read_oifits
from painter_cli.selection.observation import load_observation, select
from tests.oifits.handmade import WAVE, binary, instrument, save, table, targets


def counts(observation):
    return [observation.count(kind) for kind in KINDS]


def two_stars(first="INS", second="OTHER", arcsec=3600):
    stars = targets((1, "Alpha", 80.0, -20.0), (2, "Beta", 80.0, -20.0 + arcsec / 3600))
    return [fits.PrimaryHDU(), stars, *instrument(first), *instrument(second, WAVE[:6] * 2, target=2)]


def test_a_plain_file_is_used_whole(load):
    observation = load(binary())
    assert counts(observation) == [144, 96, 144]
    assert (observation.target.name, observation.target.ra_deg) == ("Test Star", 80)
    assert not observation.warnings


def test_the_same_data_count_once(tmp_path):
    path, packed = save(binary(), tmp_path / "a.fits"), tmp_path / "a.fits.gz"
    packed.write_bytes(gzip.compress(path.read_bytes()))
    observation = load_observation([path, packed, path], DataConfig())
    assert (len(observation.files), observation.count("v2"), len(observation.warnings)) == (1, 144, 2)


def test_a_copy_with_another_header_counts_once(load):
    again = binary()
    again[0].header["DATE"] = "2024-01-01"
    observation = load(binary(), again)
    assert (len(observation.files), counts(observation)) == (1, [144, 96, 144])
    assert "used once" in observation.warnings[0]


def test_a_night_that_is_also_in_a_merged_file_counts_once(load):
    merged = [*binary(name="INS_1"), *instrument("INS_2", mjd=59001.0)]
    observation = load(merged, binary(mjd=59001.0))
    assert counts(observation) == [288, 192, 288]
    assert "1.fits: 384 data are the same data as in" in observation.warnings[0]


def test_insname_is_resolved_within_each_file(load):
    blocks = load(binary(), binary(wave=WAVE * 5)).blocks
    assert {(block.file, block.wave[0]) for block in blocks} == {(0, WAVE[0]), (1, WAVE[0] * 5)}


def test_several_stars_need_a_choice(load):
    with pytest.raises(InputError, match=r"(?s)several targets.*Alpha: 144 V2, 96 T3PHI.*Beta: 72 V2"):
        load(two_stars())
    assert load(two_stars(), target=("b ETA",)).count("v2") == 72
    with pytest.raises(InputError, match=r"(?s)no target called 'Gamma'.*Alpha"):
        load(two_stars(), target=("Gamma",))
    with pytest.raises(InputError, match=r"(?s)names stars that lie apart.*Alpha at .*Beta at "):
        load(two_stars(), target=("Alpha", "Beta"))
    both = load(two_stars(arcsec=100), target=("Alpha", "Beta"))
    assert both.count("v2") == 216 and "positions differ by 100 arcsec" in both.warnings[0]


def test_rows_of_a_mixed_table_keep_their_index(load):
    hdus = two_stars()[:6]
    hdus[3].data["TARGET_ID"][[1, 4]] = 2
    (block,) = load(hdus, target=("Beta",)).blocks
    assert block.rows.tolist() == [1, 4]
    np.testing.assert_array_equal(block.value, hdus[3].data["VIS2DATA"][[1, 4]])


@pytest.mark.parametrize(
    ("star", "name", "same"),
    [
        ((0, "hd_1 a", 0.0, 0.0), "INS", True),
        ((7, "Other", 80.0, -20.00005), "INS", True),
        ((1, "Other", 80.0, -20.001), "INS_2", False),  # 3.6 arcsec
        ((1, "Other", 80.0, -20.001), "ELSE", True),
        ((1, "Other", 80.0, -20.01), "ELSE", False),
        ((1, "HD 1 B", 80.0, -20.0), "INS", False),
    ],
)
def test_one_star_by_name_or_position(load, star, name, same):
    observation = load(binary((1, "HD 1 A", 80.0, -20.0)), binary(star, name=name, mjd=59001.0), target=("HD1A",))
    assert observation.count("v2") == (288 if same else 144)
    assert observation.target.ra_deg == 80


def test_unknown_positions_do_not_link_stars(load):
    with pytest.raises(InputError, match="several targets"):
        load(binary((1, "One", 0.0, 0.0)), binary((1, "Two", 0.0, 0.0)))


def test_science_tables_are_the_default(load):
    dual = two_stars("X_FT_P1", "X_SC_P1", arcsec=1.2)
    assert load(dual).target.name == "Beta"
    with pytest.raises(InputError, match="fringe-tracker"):
        load(dual, target=("Alpha",))
    assert counts(load(dual, instruments=("*_ft*",))) == [144, 96, 144]
    assert counts(load(dual, instruments=("X*",), target=("Alpha",))) == [144, 96, 0]
    assert counts(load(binary(name="X_FT"))) == [144, 96, 0]


def test_polarisations_are_not_counted_beside_their_combination(load):
    split = [*binary(name="X_P1"), *instrument("X_P2")]
    assert load(split).count("v2") == 288
    assert {block.instrument for block in load([*split, *instrument("X")]).blocks} == {"X"}


def test_ranges_and_use(load):
    single = WAVE.astype(np.float32).astype(float)
    assert counts(load(binary(wave=single), wavelength_um=(1.5, 1.8))) == [144, 96, 144]
    assert counts(load(binary(), wavelength_um=(1.4, 1.6), use=("v2", "visphi"))) == [48, 0, 48]
    epochs = binary(), binary(mjd=59400.0), binary(mjd=0.0)
    assert "data.mjd" in load(*epochs).warnings[0]
    late = load(*epochs, mjd=(59300, 59500))
    assert {block.file for block in late.blocks} == {1}
    assert "dropped V2: 144 outside data.mjd; 144 no date to hold against data.mjd" in late.notes


@pytest.mark.parametrize("keys", [{"wavelength_um": (2, 3)}, {"mjd": (1, 2)}, {"instruments": ("NONE",)}])
def test_an_empty_selection_says_what_there_is(load, keys):
    with pytest.raises(InputError, match=rf"(?s)no usable V2.*data\.{next(iter(keys))}.*INS, at 1.5 to 1.8 um"):
        load(binary(), **keys)


def test_missing_observables(load):
    hdus = binary()
    assert "half turn" in load(hdus[:4]).warnings[0]
    assert "only 12 data" in load(binary(wave=WAVE[:1])[:4]).warnings[1]
    hdus["OI_VIS2"].data["FLAG"] = True
    with pytest.raises(InputError, match=r"(?s)no usable V2.*144 flagged"):
        load(hdus)
    del hdus["OI_VIS2"]
    with pytest.raises(InputError, match="no readable OI_VIS2"):
        load(hdus)


def test_floors_leave_the_given_errors(load):
    floors = {"v2_error_floor": 0.02, "v2_relative_error_floor": 0.05, "t3phi_error_floor_deg": 2.0}
    v2, t3, vis = load(binary(), **floors, visphi_error_floor_deg=0.1).blocks
    np.testing.assert_allclose(v2.error, np.maximum(0.02, 0.05 * v2.value))
    np.testing.assert_allclose(v2.given_error, 0.01)
    np.testing.assert_allclose(np.degrees([t3.error[0, 0], t3.given_error[0, 0], vis.error[0, 0]]), [2, 0.5, 0.5])


@pytest.mark.parametrize(("column", "status"), [("FLUXDATA", "C"), ("FLUX", "U")])
def test_spectrum_has_no_step_where_a_bright_row_is_flagged(load, column, status):
    truth = np.linspace(1, 3, 12)
    flag = np.zeros((3, 12), bool)
    flag[1, :4] = True
    data = {column: np.outer([1, 3, 100.0], truth), "FLAG": flag, "TARGET_ID": [1, 1, 2]}
    flux = table("OI_FLUX", {"INSNAME": "INS", "CALSTAT": status}, **data)
    (spectrum,) = load([*binary(wave=WAVE[::-1]), flux]).spectra
    np.testing.assert_array_equal(spectrum.wave, WAVE)
    np.testing.assert_allclose(spectrum.flux, 2 * truth[::-1], rtol=1e-4)
    assert spectrum.calibrated == (status == "C")


def test_usable_counts_match_the_index_of_the_public_files(shared_data):
    with (shared_data / "oifits" / "INDEX.tsv").open() as stream:
        rows = list(csv.DictReader(stream, delimiter="\t"))
    assert rows
    for row in rows:
        found = dict.fromkeys(KINDS, 0)
        for own in read_oifits(shared_data / "oifits" / row["file"]).tables:
            found[own.block.kind] += own.block.usable.sum() + own.dropped().get("no baseline", 0)
        assert found == {kind: int(row[f"usable_{kind}"]) for kind in KINDS}, row["file"]


@pytest.mark.parametrize(
    ("name", "stars"),
    [("mircx_pionier_mwc275", 1), ("mirc_alfvir_merged", 1), ("gravity_dual_splitpol", 1), ("pionier_whole_night", 18)],
)
def test_stars_of_the_public_files(shared_data, name, stars):
    assert len(select([shared_data / "oifits" / f"{name}.oifits"], DataConfig()).stars) == stars
