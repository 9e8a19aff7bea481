"""What `painter reconstruct` shows on a terminal."""

import contextlib
import os
import re
import shlex
import signal
import termios
from pathlib import Path

import pytest
from astropy.io import fits
from click.testing import CliRunner

from painter_cli.cli import painter
from painter_cli.cli.digest import digest
from painter_cli.oifits.measurements import Target
from painter_cli.pipeline.outputs import Outputs
from tests.pipeline.runs import CUBE, LOG, NO_SEARCH, cheap, observe, start
from tests.products.scenes import binary, moving_pair

QUICK = (*NO_SEARCH, "image.start=dirac", "image.size=16")


def on_terminal(folder, *arguments, code=0, columns=80, stop_at=None):
    """All that was written, and the lines that are left on the screen. Ctrl-C comes once `stop_at` is written."""
    observe(folder)
    screen, device = os.openpty()
    termios.tcsetwinsize(device, (24, columns))
    shown = b""
    with start(folder, *arguments, "--threads", 1, stderr=device) as process:
        os.close(device)
        with contextlib.suppress(OSError):  # This is how Linux says that the other end has closed.
            while chunk := os.read(screen, 4096):
                shown += chunk
                if stop_at and re.search(stop_at, shown):
                    process.send_signal(signal.SIGINT)
                    stop_at = None
    os.close(screen)
    written = shown.decode()
    assert process.returncode == code, written
    return written, [line.rpartition("\r")[2].removeprefix("\x1b[K") for line in written.split("\r\n")[:-1]]


def test_a_run_shows_its_progress_and_leaves_one_screen(tmp_path):
    written, lines = on_terminal(tmp_path, *cheap())
    assert "Fitting shapes" in written and "0/150" in written
    assert len(lines) <= 20 and max(map(len, re.split("[\r\n]", written.replace("\x1b[K", "")))) <= 80
    text, header = " ".join(" ".join(lines).split()), fits.getheader(tmp_path / CUBE)
    separation, angle = map(
        float, re.search(r"2\. a star .* (\S+) \+- \S+ mas from the first at PA (\S+)", text).groups()
    )
    assert (separation, angle) == pytest.approx((15.23, 113.2), abs=0.3)
    error = re.search(rf"Image {header['QUALITY']}: estimated error (\S+) %", text)[1]
    assert float(error) == pytest.approx(100 * header["IMGERR"], rel=0.06)
    log = (tmp_path / LOG).read_text()
    assert "Fitting shapes" not in text and "Quality: " in log and "/150" not in log
    with contextlib.chdir(tmp_path):
        assert CliRunner().invoke(painter, shlex.split(lines[-1])[2:]).exit_code == 0


def test_verbose_leaves_the_whole_log(tmp_path):
    _, lines = on_terminal(tmp_path, *cheap(*QUICK), "--verbose")
    assert lines == (tmp_path / LOG).read_text().splitlines()


def test_quiet_shows_only_warnings(tmp_path):
    written, lines = on_terminal(tmp_path, *cheap(*QUICK), "--quiet")
    assert lines == [line for line in (tmp_path / LOG).read_text().splitlines() if line.startswith("warning: ")]
    assert "/150" not in written


def test_ctrl_c_on_a_narrow_terminal_says_how_to_go_on(tmp_path):
    arguments = cheap(*QUICK, "solver.iterations=900000")
    written, lines = on_terminal(tmp_path, *arguments, code=130, columns=50, stop_at=rb"/900000")
    assert "--resume carries on" in lines[-1]
    assert max(map(len, re.findall("\x1b\\[K(?!warning)([^\r]*)", written))) == 49


def test_an_error_stands_on_a_line_of_its_own(tmp_path):
    _, lines = on_terminal(tmp_path, *cheap("image.support=missing.fits"), code=3)
    assert lines[-1].startswith("painter: error: ")


def test_the_worst_run_still_fits_and_counts_what_it_leaves_out():
    notes = [f"note {number} " + "is long " * 40 for number in range(9)]
    sources = {name: column[[2] * 6] for name, column in moving_pair().sources.items()}
    told = {"faults": tuple(notes[:2]), "source_faults": tuple(notes[1:4]), "warnings": tuple(notes[4:8])}
    solution = moving_pair(sources=sources, target=Target("星\n" * 90, 0, 0), **told)
    logged = [notes[4], notes[8], f"the quality is poor, because {notes[0]}"]
    text = digest(solution, Outputs(Path("folder/" * 30 + "a.fits"), True, True), logged)
    lines = text.splitlines()
    assert len(lines) <= 20 and max(map(len, lines)) <= 80 and text.isascii()
    assert "note 0" in text and "and 3 more" in text and "folder/a.fits" in text
    assert text.count("note ") + int(re.search(r"The log has (\d+) more", text)[1]) == len(notes)
    assert lines[-1].endswith("painter plot CUBE --kind track -o track.png")


def test_poor_sources_beside_a_good_image_are_explained():
    text = digest(
        moving_pair(source_faults=("no shape fits",), image_error=0.052), Outputs(Path("a b.fits")), ["stale"]
    )
    for words in (
        "Image good: estimated error 5.2 % Sources poor: do not quote",
        "the image is judged apart - no shape fits Warning stale",
        "3. a star with 15 % of the light, unresolved, 5.831 +- 0.015 mas from the first at PA 59.0 deg",
        "source 3 moves, and the table EPOCHS has 3 dates; the image and Found show 2023-02-26",
        "painter plot 'a b.fits'",
    ):
        assert words in " ".join(text.split())


@pytest.mark.parametrize(("variable", "words"), [(True, "the source changes"), (False, "none"), (None, "not tested")])
def test_a_cube_without_a_track_says_whether_it_varies(variable, words):
    assert f"Motion   {words}" in digest(binary(variable=variable), Outputs(Path("a.fits")), [])
