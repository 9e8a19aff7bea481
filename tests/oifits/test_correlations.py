import numpy as np
import pytest
from astropy.io import fits

from painter_cli.config.schema import DataConfig
from painter_cli.oifits.read import read_oifits
from painter_cli.selection.observation import load_observation
from tests.oifits.handmade import add_column, binary, save, table

COLOUR = np.linspace(-1, 1, 12)


def correlation(gain, tilt=0.0):
    """For independent noise of 1, with a gain and a tilt of these sizes."""
    covariance = np.eye(12) + gain**2 + tilt**2 * np.outer(COLOUR, COLOUR)
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def correlated(matrices, both_halves=False):
    """The binary, with these correlations in its first rows of V2, whose indices run backwards with gaps."""
    hdus, starts = binary(), 1 + 20 * np.arange(12)[::-1]
    add_column(hdus, "OI_VIS2", fits.Column("CORRINDX_VIS2DATA", "J", array=starts))
    hdus["OI_VIS2"].header["CORRNAME"] = "C"
    i, j = np.nonzero(np.ones((12, 12))) if both_halves else np.triu_indices(12, 1)
    parts = [(start + i, start + j, matrix[i, j]) for start, matrix in zip(starts, matrices, strict=False)]
    between_rows = [1], [21], [0.9]
    first, second, value = map(np.concatenate, zip(*parts, between_rows, strict=True))
    return [*hdus, table("OI_CORR", {"CORRNAME": "C", "NDATA": 240}, IINDX=first, JINDX=second, CORR=value)]


def implied(loadings):
    matrix = loadings @ loadings.T
    np.fill_diagonal(matrix, 1)
    return matrix


@pytest.mark.parametrize("both_halves", [False, True])
def test_a_gain_and_a_tilt_are_recovered_in_every_direction(tmp_path, both_halves):
    matrices = [correlation(0.5), correlation(3, 1), correlation(30, 10), np.eye(12)]
    v2, t3, _ = read_oifits(save(correlated(matrices, both_halves), tmp_path / "obs.fits")).tables
    assert t3.block.loadings is None
    for matrix, loadings in zip(matrices, v2.block.loadings, strict=False):
        np.testing.assert_allclose(np.linalg.eigvals(np.linalg.solve(matrix, implied(loadings))), 1, atol=0.02)


@pytest.mark.parametrize(
    "matrix", [0.7 ** np.abs(np.subtract.outer(range(12), range(12))), np.ones((12, 12)), np.full((12, 12), -0.9)]
)
def test_any_matrix_leaves_each_datum_some_variance_of_its_own(tmp_path, matrix):
    loadings = read_oifits(save(correlated([matrix]), tmp_path / "obs.fits")).tables[0].block.loadings
    assert loadings is None or (loadings**2).sum(axis=2).max() < 1
    assert matrix.min() < 0 or np.abs(implied(loadings[0]) - matrix).max() < 0.2


def test_an_error_floor_keeps_the_covariance(tmp_path):
    path = save(correlated([correlation(3)]), tmp_path / "obs.fits")
    block = load_observation([path], DataConfig(v2_error_floor=0.02)).blocks[0]
    assert implied(block.loadings[0])[0, 1] == pytest.approx(0.9 / 4, rel=1e-3)


def test_a_missing_or_senseless_table_is_a_warning(tmp_path):
    for hdus, cause in [(correlated([])[:-1], "no OI_CORR table"), (correlated([np.full((12, 12), 7.0)]), "between")]:
        contents = read_oifits(save(hdus, tmp_path / "obs.fits"))
        assert contents.tables[0].block.loadings is None and cause in contents.warnings[0]


@pytest.mark.parametrize("between", [0.9, 0.0])
@pytest.mark.parametrize("matrices", [[], [correlation(3)]])
def test_terms_between_rows_are_named_as_unused(tmp_path, matrices, between):
    hdus = correlated(matrices)
    hdus[-1].data["CORR"][-1] = between
    notes = load_observation([save(hdus, tmp_path / "obs.fits")], DataConfig()).notes
    assert ("OI_CORR has terms between the rows of V2, which are not used" in notes) == bool(between)
