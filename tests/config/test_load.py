import re
import tomllib
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from painter_cli.config.load import load_config, parse_config
from painter_cli.config.render import commented_toml, to_toml
from painter_cli.config.schema import Config, DataConfig, ImageConfig
from painter_cli.errors import ConfigError


def test_precedence(tmp_path):
    path = tmp_path / "run.toml"
    path.write_text('[data]\ntarget = "A"\nplanes = 3\n[image]\nsize = 32\npixel_mas = 1\n')
    config = load_config(str(path), ["image.size=48", "image.size = 64", "data.target=B"], ["C", "D"])
    assert config == Config(DataConfig(target=("C", "D"), planes=3), ImageConfig(size=64, pixel_mas=1.0))
    assert load_config(path).data.target == ("A",)
    assert isinstance(config.image.pixel_mas, float)
    assert load_config(None) == Config() and load_config(config) == load_config(asdict(config)) == config


def test_paths_are_relative_to_their_source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("configs").mkdir()
    Path("configs/run.toml").write_text("[image]\nstart = 'images\\first.fits'\n")
    image = load_config("configs/run.toml", ["image.support=mask.fits"]).image
    assert (image.start, image.support) == (tmp_path / "configs/images/first.fits", tmp_path / "mask.fits")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
def test_a_config_saved_on_windows(tmp_path, encoding):
    path = tmp_path / "run.toml"
    path.write_bytes('# µm\r\n[data]\r\ntarget = "µ Cep"\r\n'.encode(encoding))
    assert load_config(path).data.target == ("µ Cep",)


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("data.target=1234", ("1234",)),
        ("data.target=0012.50", ("0012.50",)),
        ("data.target=1e3", ("1e3",)),
        ("data.target=HD 1", ("HD 1",)),
        ("data.target=[BHB2007] 11", ("[BHB2007] 11",)),
        ('data.target=["a, b", "c"]', ("a, b", "c")),
        ("data.target=[12, HD 1]", ("12", "HD 1")),
        ("data.use=[v2, T3PHI]", ("v2", "t3phi")),
        ("data.use=v2,t3phi", ("v2", "t3phi")),
        ("data.planes=native", "native"),
        ("data.visphi_sign=-1", -1),
        ("data.wavelength_um=[2, 2.5]", (2.0, 2.5)),
        ("data.wavelength_um=", None),
        ("data.v2_error_floor=.5", 0.5),
        ("image.point_source=true", True),
        ("solver.iterations=1e3", 1000),
    ],
)
def test_set(setting, value):
    section, name = setting.partition("=")[0].split(".")
    found = asdict(load_config(None, [setting]))[section][name]
    assert found == value and type(found) is type(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[solver]\niteratons = 5", "unknown key solver.iteratons; did you mean solver.iterations?"),
        ("[solver]\nsize = 5", "did you mean image.size?"),
        ("[regularisation]", "did you mean [regularization]?"),
        ("iterations = 5", "outside any section; did you mean solver.iterations?"),
        ("[[image]]", "written [image]"),
        ('[solver]\niterations = "5"', 'solver.iterations must be a whole number of at least 1 or "auto", not "5"'),
        ("[solver]\niterations = true", "not true"),
        ("[solver]\niterations = 2.5", "not 2.5"),
        ("[solver]\niterations = 1e300", "too large"),
        ("[image]\nsize = 4", 'image.size must be "auto" or a whole number from 8 to'),
        ("[image]\npixel_mas = 0", "at least 1e-06"),
        ("[image]\npixel_mas = nan", "image.pixel_mas must be a finite number"),
        ("[data]\nmjd = [0, inf]", "finite"),
        ("[data]\nvisphi_sign = true", "data.visphi_sign must be"),
        ("[data]\nwavelength_um = [2.2, 2.1]", "reversed"),
        ("[data]\nwavelength_um = 2.2", "[low, high]"),
        ('[data]\nuse = ["t3phi"]', 'must include "v2"'),
        ("[uncertainty]\nsamples = 1", "at least 2"),
        ('[regularization]\nwavelets = ["bior2.2"]', "not an orthogonal"),
        ('[image]\nstart = "C:\\Users\\me\\a.fits"', "single quotes"),
        ('[image]\nstart = "images\\new.fits"', "single quotes"),
        ("[image]\nstart = 'C:\\Users\\me\\a.fits'", "Windows path"),
        ("[data]\nplanes = native", 'text goes in "quotes"'),
        ("[image]\npixel_mas = 0,5\n", "decimal point"),
        ("[image]\npoint_source = True", "lower case"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        parse_config(text)


@pytest.mark.parametrize("setting", ["size=8", "image.size", "imag.size=8", "image.size=", "image.size=8\nx=1"])
def test_bad_settings(setting):
    with pytest.raises(ConfigError, match="--set"):
        load_config(None, [setting])


def test_objects_are_checked_too():
    with pytest.raises(ConfigError, match=r"image\.size"):
        load_config(Config(image=ImageConfig(size=-1)))
    assert load_config({"data": {"mjd": np.array([1, 2])}, "image": {"size": np.int64(16)}}).data.mjd == (1, 2)


def test_a_stray_byte_leaves_the_rest_utf8(tmp_path):
    path = tmp_path / "run.toml"
    path.write_bytes(b"# 2 \xb5m\n" + '[data]\ntarget = "µ Cep"'.encode())
    assert load_config(path).data.target == ("µ Cep",)


def test_unreadable_files(tmp_path):
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    for name, cause in [("none", "no such file"), (".", "cannot read"), ("binary", "not a text file")]:
        with pytest.raises(ConfigError, match=cause):
            load_config(tmp_path / name)


@given(st.text(), st.floats(1e-6, 1e6))
def test_round_trip_is_exact(name, number):
    image = ImageConfig(size=np.int64(64), pixel_mas=np.float64(number), start=Path("/a b/é.fits"))
    config = Config(DataConfig(target=(name,), wavelength_um=(number, number)), image)
    assert parse_config(to_toml(config)) == config


def test_rendered_paths_are_absolute():
    config = replace(Config(), image=ImageConfig(start=Path("auto")))
    assert tomllib.loads(to_toml(config))["image"]["start"] == str(Path.cwd() / "auto")


def test_painter_config_shows_every_key_and_default(painter):
    text = painter("config").stdout
    assert parse_config(text) == Config()
    uncommented = re.sub(r"(?m)^# (\w+ = )", r"\1", commented_toml())
    assert {name: set(keys) for name, keys in tomllib.loads(uncommented).items()} == {
        name: set(keys) for name, keys in asdict(parse_config(uncommented)).items()
    }


@pytest.mark.parametrize(
    ("value", "limits"),
    [
        ("[2023-02-25, 2023-02-27]", (60000, 60003)),
        ("2023-02-25,2023-02-27", (60000, 60003)),
        ('["2023-02-25", 60002.5]', (60000, 60002.5)),
        ("2023-02-25", (60000, 60001)),
        ("[2023-02-25T06:00, 2023-02-25T09:00:00-03:00]", (60000.25, 60000.5)),
    ],
)
def test_dates_may_be_the_calendars(value, limits):
    first, last = load_config(None, [f"data.mjd={value}"]).data.mjd
    assert first == limits[0]
    assert limits[1] - 1e-7 < last <= limits[1]
    assert last % 1  # The next day's first moment is left out.


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("data.mjd=2023-02-30", "is no date"),
        ("data.mjd=[2023-03-01, 2023-02-01]", r"reversed.*\[2023-02-01, 2023-03-01\]"),
        ("data.mjd=60000", "an MJD or a date"),
        ("data.position_deg=[10, 91]", "RA, Dec"),
    ],
)
def test_bad_dates_and_positions_are_refused(setting, message):
    with pytest.raises(ConfigError, match=message):
        load_config(None, [setting])


def test_values_as_a_python_user_writes_them(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    given = {
        "image.size": np.int64(32),
        "image.background": np.True_,
        "data.mjd": np.array(["2023-02-25", "2023-02-26"], "datetime64[D]"),
        "image": {"pixel_mas": np.float32(0.5), "start": Path("~/start.fits")},
    }
    config = load_config(given, ["image.point_source=True", "data.robust=FALSE", "data.target=True"])
    assert config.image == ImageConfig(32, 0.5, tmp_path / "start.fits", point_source=True, background=True)
    assert (config.data.robust, config.data.target, config.data.mjd[0]) == (False, ("True",), 60000)
    (tmp_path / "run.toml").write_text("image.size = 48")
    assert load_config("~/run.toml").image.size == 48
    with pytest.raises(ConfigError, match=r"did you mean image\.size"):
        load_config({"image.sise": 32})
