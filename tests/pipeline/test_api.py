import logging
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy.io import fits

import painter_cli
from painter_cli.products.log import collect_log
from painter_cli.runtime.workers import start_workers
from tests.oifits.handmade import WAVE
from tests.pipeline.runs import CUBE, assert_binary, cheap, contents, observe, run

CONFIG = {"regularization": {"tune": False}, "data": {"planes": 2}, "solver": {"iterations": 150}}
POOR = {**CONFIG, "image": {"start": "dirac", "size": 16}}


def test_exports():
    assert sorted(painter_cli.__all__) == ["PainterError", "Result", "__version__", "read", "reconstruct"]
    assert all(getattr(painter_cli, name) for name in painter_cli.__all__)
    assert not hasattr(painter_cli, "solve")


def test_the_result_is_the_commands_and_is_written_only_on_request(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    result = painter_cli.reconstruct(f"~/{observe(tmp_path).name}", CONFIG, threads=np.int64(2))
    assert isinstance(result, painter_cli.Result) and set(contents(tmp_path)) == {"obs.oifits"}
    run(tmp_path, *cheap())
    cube, header = fits.getdata(CUBE, header=True)
    np.testing.assert_array_equal(result.cube, cube)
    np.testing.assert_allclose(result.wavelengths, WAVE.reshape(2, 6).mean(axis=1))
    assert result.pixel_mas == pytest.approx(header["CDELT2"] * 3600e3)
    assert result.chi2 == pytest.approx(
        {"v2": header["CHI2V2"], "t3phi": header["CHI2T3"], "visphi": header["CHI2VIS"]}
    )
    assert result.quality == "good" and result.faults == []
    for kind in ("image", "fit"):
        assert result.plot(kind)._repr_png_() == painter_cli.read(CUBE).plot(kind)._repr_png_()

    result.write("~/api.fits")
    assert_binary("api.fits")
    assert "Quality: good" in (tmp_path / "api.log").read_text()
    with pytest.raises(painter_cli.PainterError, match="exists already"):
        result.write("api.fits")
    with pytest.raises(painter_cli.PainterError, match="is an input"):
        result.write("obs.oifits", overwrite=True)
    result.write("api.fits", overwrite=True)


def test_a_config_file_and_a_list_of_files(tmp_path):
    (tmp_path / "run.toml").write_text('[image]\nsize = 16\nstart = "dirac"\n[regularization]\ntune = false\n')
    assert painter_cli.reconstruct([observe(tmp_path)], tmp_path / "run.toml", threads=1).cube.shape == (12, 16, 16)


@pytest.mark.parametrize(
    ("files", "options", "cause"),
    [
        ([], {}, "at least one"),
        ("missing.fits", {}, "no such file"),
        (fits.HDUList([fits.PrimaryHDU()]), {}, r"not an HDUList.*writeto"),
        ([fits.HDUList()], {}, "not an HDUList"),
        (None, {}, "files: takes a file's path, not NoneType"),
        ("~nobody-at-all.fits", {}, "no such file"),
        ("missing.fits", {"threads": 1.5}, "threads"),
        ("missing.fits", {"threads": 0}, "threads"),
        ("missing.fits", {"config": {"image": {"sise": 3}}}, "did you mean image.size"),
    ],
)
def test_bad_input_raises_one_kind_of_error(files, options, cause):
    with pytest.raises(painter_cli.PainterError, match=cause):
        painter_cli.reconstruct(files, **options)


def test_the_log_keeps_what_the_runs_workers_say():
    both = threading.Barrier(2, timeout=60)

    def say(word):
        both.wait()
        logging.getLogger("painter_cli").info(word)

    with collect_log() as log, start_workers(2) as workers:
        workers.map(say, ["one", "two"])
    assert sorted(log.text.split()) == ["one", "two"]


def test_runs_in_threads_keep_their_logs_apart(tmp_path):
    path, handlers = observe(tmp_path), list(logging.getLogger("painter_cli").handlers)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda _: painter_cli.reconstruct(path, POOR), range(2)))
    for number, result in enumerate(results):
        result.write(tmp_path / f"{number}.fits")
        log = (tmp_path / f"{number}.log").read_text()
        assert log.count("Input:") == log.count("Quality:") == 1
    assert logging.getLogger("painter_cli").handlers == handlers


def test_a_script_with_no_logging_set_up_sees_the_warnings(tmp_path):
    script = f"import painter_cli; painter_cli.reconstruct({str(observe(tmp_path))!r}, {POOR})"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "the quality is poor" in done.stderr and "Grid:" not in done.stderr and not done.stdout
