import numpy as np
from astropy.io import fits

from benchmarks.scenes import write_cases


def test_both_halves_hold_every_kind_and_each_source_lies_inside_its_truth(tmp_path):
    cases = write_cases(tmp_path)
    tune, report = (sorted(case.kind for case in cases if case.split == split) for split in ("tune", "report"))
    assert tune == report
    assert len({case.oifits for case in cases}) == 24
    for case in cases:
        np.testing.assert_allclose(fits.getdata(case.truth)[:, 2:-2, 2:-2].sum(axis=(1, 2)), 1, atol=1e-3)
        with fits.open(case.oifits) as hdus:
            assert ("OI_VIS" in hdus) == (case.visphi != "none")
