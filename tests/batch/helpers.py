"""Small archives, and batches as real processes."""

import bz2
import json
import shutil
import subprocess
import sys
import tarfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from astropy.io import fits

from tests.oifits.handmade import binary, save

ROOT = Path(__file__).resolve().parents[2]
SAMPLE = ROOT / "sample_data" / "binary.oifits"
SETTINGS = ("image.start=dirac", "image.size=32", "solver.iterations=20", "regularization.tune=false")
QUICK = [word for setting in SETTINGS for word in ("--set", setting)]
ENDLESS = ["--set", "solver.iterations=10000000"]


def observation(path, *stars, wave_scale=1.0):
    """The sample's data with its rows dealt out among these stars, which lie a degree apart."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if not stars:
        return shutil.copyfile(SAMPLE, path)
    with fits.open(SAMPLE) as hdus:
        first = hdus["OI_TARGET"]
        kept = [column for column in first.columns if column.name != "TARGET"]
        table = fits.BinTableHDU.from_columns([*kept, fits.Column("TARGET", "64A")], first.header, nrows=len(stars))
        for row, star in enumerate(stars):
            for key, value in {"TARGET_ID": row + 1, "TARGET": star, "RAEP0": 10.0 + row, "DECEP0": -20.0}.items():
                table.data[key][row] = value
        hdus["OI_TARGET"] = table
        hdus["OI_WAVELENGTH"].data["EFF_WAVE"] *= wave_scale
        for name in ("OI_VIS2", "OI_T3"):
            hdus[name].data["TARGET_ID"] = [1 + row % len(stars) for row in range(len(hdus[name].data))]
        hdus.writeto(path, overwrite=True, checksum=True)
    return path


def exposure(path, name, position=(80.0, -20.0), mjd=60000.0, product="", **options):
    """A small file of one star in the H band. `product` is its ESO PRO CATG."""
    path.parent.mkdir(parents=True, exist_ok=True)
    hdus = binary((1, name, *position), mjd=mjd, **options)
    hdus[0].header.update({"HIERARCH ESO PRO CATG": product, "ORIGFILE": path.name})
    return save(hdus, path)


def untidy_archive(folder):
    """One star under two names in a, b and e, and a year later in f; two others of one name; and what is not wanted."""
    place = (120.0, -30.0)
    for name in ("a", "a_again"):
        exposure(folder / "night1" / f"{name}.fits", "HD 1001", place, product="TARGET_CAL_INT")
    exposure(folder / "night1" / "a_raw.fits", "HD 1001", place, product="TARGET_RAW_INT", seed=1)
    exposure(folder / "night1" / "calibrator.fits", "HD 2002", (121.0, -31.0), product="CALIB_CAL_INT")
    (folder / "night1" / "log.txt").write_text("Clear sky.")
    exposure(folder / "night2" / "b.fts", "V1 Cam", place, 60002.0)
    exposure(folder / "night2" / "c.fits", "SCIENCE", (10.0, -5.0), 60002.0)
    exposure(folder / "night2" / "d.fits", "SCIENCE", (200.0, -50.0), 60003.0)
    exposure(folder / "night400" / "f.fits", "HD 1001", place, 60400.0)
    packed = exposure(folder / "night3" / "e.fits", "HD 1001", place, 60004.0)
    packed.write_bytes(bz2.compress(packed.read_bytes()))
    with tarfile.open(folder / "night3" / "delivery.tar", "w") as tar:
        tar.add(packed, "e.fits.bz2")
    packed.unlink()


def jobs(folder):
    """The summary's rows, by the name of each job's first file less its suffixes."""
    rows = json.loads((folder / "summary.json").read_text())["jobs"]
    return {Path(row["inputs"][0]).name.partition(".")[0]: row for row in rows}


def statuses(folder):
    return {name: row["status"] for name, row in jobs(folder).items()}


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.03)
    return value


@contextmanager
def started(folder, *arguments, module="painter_cli", **options):
    """`python -m module`, killed at the end if it is still there."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    with psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def reconstructions(process):
    """Its descendants that run `painter reconstruct`, which alone work in a job's folder."""
    found = []
    for child in process.children(recursive=True):
        with suppress(psutil.Error):
            found += [child] * (Path(child.cwd()) / "job.toml").exists()
    return found


def gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
