import errno
import os
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from painter_cli.atomic import atomic_write
from painter_cli.errors import PainterError


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full, which stands in for a full disk")
def test_a_full_disk_is_named_though_astropy_hides_the_reason(tmp_path):
    with pytest.raises(PainterError) as caught, atomic_write(tmp_path / "cube.fits"):
        (scratch,) = tmp_path.iterdir()
        scratch.unlink()
        scratch.symlink_to("/dev/full")
        with scratch.open("wb", buffering=0) as full:
            fits.PrimaryHDU(np.zeros((300, 300))).writeto(full)
    assert str(caught.value).endswith(f"cube.fits: cannot write: the disk is full ({os.strerror(errno.ENOSPC)})")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "command",
    [
        "reconstruct obs.oifits -o x.png",
        "simulate binary -o x.pdf",
        "report cube.fits -o x.PDF",
        "plot cube.fits -o x.jpg",
        "compare cube.fits truth.fits --png x.fits",
    ],
)
def test_no_format_is_written_under_the_suffix_of_another(painter, tmp_path, command):
    assert f"{command.split()[-1]}: this output cannot be written as" in painter(*command.split(), code=2).stderr
    assert not list(tmp_path.iterdir())


def test_compare_draws_in_the_format_of_the_suffix(painter, tmp_path, sample_data):
    truth = sample_data / "binary.truth.fits"
    painter("compare", truth, truth, "--beam-mas", 1, "--png", "x.pdf")
    assert (tmp_path / "x.pdf").read_bytes().startswith(b"%PDF")
