import numpy as np
import pytest
from astropy.io import fits

from painter_cli.config.schema import DataConfig
from painter_cli.grid import Grid
from painter_cli.model.relations import assemble, relate
from painter_cli.oifits.observables import wrap
from painter_cli.oifits.write import write_oifits
from painter_cli.selection.observation import load_observation
from painter_cli.simulation.canvas import Canvas
from painter_cli.simulation.coverage import ARRAYS, of_array
from painter_cli.simulation.observe import Noise, observe
from painter_cli.simulation.scenes import line_disk
from tests.oifits.handmade import WAVE, add_column, binary, visibility

ABSOLUTE = {"PHITYP": "absolute"}


@pytest.fixture
def load(load):
    """The VISPHI blocks, and the warnings as one text."""

    def run(*files, **keys):
        observation = load(*files, **keys)
        return [block for block in observation.blocks if block.kind == "visphi"], "\n".join(observation.warnings)

    return run


def flipped(**options):
    hdus = binary(**options)
    hdus["OI_VIS"].data["VISPHI"] *= -1
    return hdus


def scrambled():
    hdus = binary()
    hdus["OI_VIS"].data["VISPHI"] = np.random.default_rng(1).normal(0, 10, (12, 12))
    return hdus


@pytest.mark.parametrize("keys", [{}, {"use": ("v2", "visphi")}, {"wavelength_um": (1.5, 1.56)}])
def test_the_opposite_sign_is_flipped(load, keys):
    (right,), quiet = load(binary(), **keys)
    (block,), warning = load(flipped(), **keys)
    assert (right.sign, block.sign, quiet) == (1, -1, "")
    np.testing.assert_array_equal(block.value, right.value)
    assert "opposite sign" in warning


def test_only_uv_matters(load):
    hdus = flipped(mjd=0.0)
    data = hdus["OI_VIS"].data
    data["STA_INDEX"] = 0
    for name in ("UCOORD", "VCOORD", "VISPHI"):
        data[name][::2] *= -1
        data[name] = data[name][::-1].copy()
    data["UCOORD"] += 0.3
    assert load(hdus)[0][0].sign == -1


def test_delays_of_several_turns_are_no_disagreement(load):
    hdus = binary()
    turns = np.outer(np.linspace(-0.8, 0.8, 12) ** 3, (1 / WAVE) / np.ptp(1 / WAVE))
    hdus["OI_VIS"].data["VISPHI"] += 720 * turns
    (block,), warning = load(hdus)
    assert (block.sign, warning) == (1, "")


def test_unrelated_visphi_is_dropped_unless_forced(load):
    blocks, warning = load(scrambled())
    assert not blocks and "inconsistent with T3PHI" in warning
    (block,), warning = load(scrambled(), visphi_sign=-1)
    assert block.sign == -1 and "contradicts" in warning


@pytest.mark.parametrize("scale", [0, np.pi / 180])
def test_visphi_that_lacks_the_signal_of_t3phi_is_dropped(load, scale):
    hdus = binary()
    hdus["OI_VIS"].data["VISPHI"] *= scale
    assert not load(hdus)[0]


@pytest.mark.parametrize("seed", range(8))
def test_zero_within_noise_is_consistent(load, seed):
    (block,), _ = load(binary(ratio=0, seed=seed))
    assert block.sign == 1 and block.usable.all()


def test_small_errors_and_outliers_do_not_hide_agreement(load):
    hdus = binary(noise=1.5)
    hdus["OI_T3"].data["T3PHI"][0, 5] += 60
    assert load(hdus)[0][0].sign == 1


def test_a_weak_night_follows_the_others_of_its_instrument(load):
    blocks, _ = load(flipped(name="A_1"), binary(name="A_2", ratio=0), binary(name="B", ratio=0))
    assert [block.sign for block in blocks] == [-1, -1, 1]


def test_visphi_that_cannot_be_tested(load):
    def apart(**options):
        hdus = binary(**options)
        hdus["OI_VIS"].data["UCOORD"] += 9
        return hdus

    blocks, warning = load(apart())
    assert not blocks and "closes no triangle" in warning
    for blocks, warning in (load(apart(vis_header={"PHITYP": "differential"})), load(apart(), use=("v2", "visphi"))):
        assert blocks and "on trust" in warning


def test_a_false_phityp_is_loosened(load):
    (block,), warning = load(binary(terms=0, vis_header=ABSOLUTE))
    assert (block.phase_model, warning) == ("absolute", "")
    no_t3phi = binary(terms=1, vis_header=ABSOLUTE)
    del no_t3phi["OI_T3"]
    shifted = binary(terms=0, vis_header=ABSOLUTE)
    shifted["OI_VIS"].data["VISPHI"] += np.arange(12)[:, None] * 10
    for hdus in (no_t3phi, shifted, binary(terms=2, vis_header={"PHIORDER": 0})):
        (block,), warning = load(hdus)
        assert block.phase_model == "offset+delay" and "as the file says" in warning


def test_rows_need_more_wavelengths_than_free_terms(load):
    hdus = binary(terms=1)
    hdus["OI_VIS"].data["FLAG"][0, 2:] = hdus["OI_VIS"].data["FLAG"][1, 1:] = True
    assert load(hdus)[0][0].rows[0] == 2
    assert load(hdus, visphi_model="offset")[0][0].rows[:2].tolist() == [0, 2]
    assert not load(binary(wave=WAVE[[0, 0, 5, 5]]))[0]
    assert load(binary(wave=WAVE[:1], terms=0), visphi_model="absolute")[0]


def test_reference_channel(load):
    keys = {"visphi_model": "reference", "wavelength_um": (1.55, 1.8)}
    assert load(binary(terms=1), **keys)[0][0].reference_channel == 2
    assert load(binary(terms=1), **keys, visphi_reference_um=1.69)[0][0].reference_channel == 7


def with_map(marks):
    hdus = binary(terms=0, vis_header={"PHITYP": "differential"})
    phase = hdus["OI_VIS"].data["VISPHI"]
    phase -= phase @ (marks / np.maximum(marks.sum(1, keepdims=True), 1)).T
    add_column(hdus, "OI_VIS", fits.Column("VISREFMAP", "144L", dim="(12,12)", array=np.tile(marks, (12, 1, 1))))
    return hdus


def test_reference_map(load):
    previous = np.eye(12, k=-1, dtype=bool)
    (block,), warning = load(with_map(previous))
    assert (block.phase_model, warning) == ("refmap", "")
    np.testing.assert_array_equal(block.reference_map[3], previous)
    assert block.usable[0].tolist() == [False] + [True] * 11
    assert load(with_map(previous), wavelength_um=(1.55, 1.8))[0][0].usable[0].sum() == 9


def test_a_map_that_is_there_for_the_amplitudes_leaves_the_phases_absolute(load):
    hdus = binary(terms=0, vis_header={"AMPTYP": "differential"})
    add_column(hdus, "OI_VIS", fits.Column("VISREFMAP", "144L", array=np.tile(np.arange(12) < 3, (12, 12))))
    (block,), warning = load(hdus)
    assert (block.phase_model, warning) == ("absolute", "")


@pytest.mark.parametrize("keys", [{}, {"wavelength_um": (1.55, 1.8)}])
@pytest.mark.parametrize(
    ("order", "references", "channels"),
    [(0, "others", 8), (1, "others", 8), (1, "others", 40), (1, "near", 12), (1, "ends", 12), (2, "near", 12)],
)
def test_each_channel_is_measured_against_a_polynomial_through_its_own_references(
    load, order, references, channels, keys
):
    wave, index = np.linspace(1.8e-6, 1.5e-6, channels), np.arange(channels)
    apart = np.abs(index - index[:, np.newaxis])
    marks = {"others": apart > 0, "near": (apart > 0) & (apart < 4), "ends": (apart >= 0) & (index % 9 < 3)}[references]
    hdus = binary(wave=wave, terms=0, noise=0, ratio=0.2, vis_header={"PHITYP": "differential", "PHIORDER": order})
    for row in hdus["OI_VIS"].data["VISPHI"]:
        row -= [
            np.polyval(np.polyfit(1e-6 / wave[own], row[own], order), 1e-6 / w)
            for w, own in zip(wave, marks, strict=True)
        ]
    column = fits.Column("VISREFMAP", f"{channels**2}L", array=np.tile(marks.ravel(), (12, 1)))
    add_column(hdus, "OI_VIS", column)
    (block,), _ = load(hdus, **keys)
    assert block.sign == 1 and block.usable.sum() >= 12 * 6

    phase = np.angle(visibility(block.uv[:, 0], wave, ratio=0.2))
    if order:  # A shift of the image, by several turns across the band, changes nothing.
        phase = wrap(phase + 3 * np.pi / wave / np.ptp(1 / wave))
    data = relate(block, np.arange(phase.size).reshape(*phase.shape, 1), np.ones((*phase.shape, 1)))
    operator = assemble([data], phase.size)
    theta = operator.fit_free(phase.ravel(), data.value, data.error**-2.0)
    np.testing.assert_allclose(operator.residual(phase.ravel(), theta, data.value), 0, atol=1e-7)


@pytest.mark.parametrize("channels", [8, 40])
def test_a_rotating_disc_keeps_its_absolute_phases(tmp_path, channels):
    coverage = of_array(ARRAYS["4t"], np.linspace(1.53e-6, 1.56e-6, channels), "disc")
    data = observe(line_disk(Canvas(Grid(32, 0.6), coverage.wave)), coverage, Noise(35), "absolute", 0)
    write_oifits(tmp_path / "disc.fits", data.target, data.blocks, data.stations)
    assert load_observation([tmp_path / "disc.fits"], DataConfig()).blocks[-1].phase_model == "absolute"


def test_a_shared_reference_that_is_cut_off_becomes_a_free_offset(load):
    continuum = np.tile(np.arange(12) < 3, (12, 1))
    assert load(with_map(continuum))[0][0].phase_model == "refmap"
    (block,), _ = load(with_map(continuum), wavelength_um=(1.55, 1.8))
    assert (block.phase_model, block.reference_map, block.usable[0].sum()) == ("offset", None, 10)


@pytest.mark.parametrize(
    ("pattern", "signs"),
    [
        ("oifits/amber_delsco.oifits", {-1}),
        ("oifits/mircx_v1295aql.oifits", set()),
        ("oifits/mircx_cllac.oifits", set()),
        ("oifits/mircx_betari.oifits", {1}),
        ("oifits/gravity_omileo.oifits", {1}),
        ("oifits/matisse_94aqr/*", {1}),
        ("oifits/painter_3src/*", {1}),
        ("oifits/mystery_amber_medh.oifits.gz", {1}),
        ("simulated/two_stars.oifits", {1}),
        ("simulated/line_disk.oifits", {1}),
    ],
)
def test_public_files(shared_data, pattern, signs):
    blocks = load_observation(sorted(shared_data.glob(pattern)), DataConfig()).blocks
    assert {block.sign for block in blocks if block.kind == "visphi"} == signs
