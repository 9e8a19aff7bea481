import os
import time

from painter_cli.atomic import atomic_write, check_writable
from tests.pipeline.runs import contents


def test_the_sweep_spares_live_writers_and_other_files(tmp_path):
    spared = [".download.part", ".cube.fits.painter-00000000-999999999-00000001.part"]  # the second from another host
    old = ".cube.fits.painter-00000000-999999999-00000002.part"
    for name in (*spared, old):
        (tmp_path / name).touch()
    for name in (spared[0], old):
        os.utime(tmp_path / name, (time.time() - 25 * 3600,) * 2)
    with atomic_write(tmp_path / "cube.fits") as stream:
        stream.write(b"whole")
        check_writable(tmp_path / "cube.fits", overwrite=False)
    assert contents(tmp_path) == {"cube.fits": b"whole", **dict.fromkeys(spared, b"")}
