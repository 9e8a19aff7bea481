"""Compressed files, and the members of tar and zip files."""

import bz2
import gzip
import hashlib
import io
import lzma
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest
from astropy.io import fits

from painter_cli.errors import InputError
from painter_cli.oifits import packing, tar_bundle
from painter_cli.oifits.discover import Patterns, find_files
from painter_cli.oifits.measurements import InputFile
from painter_cli.oifits.read import read_oifits
from painter_cli.oifits.survey import survey
from tests.oifits.handmade import binary, save


def unix_compress(content):
    """A .Z stream of single bytes, whose codes widen as the table fills. It is valid, though it saves nothing."""
    codes = np.frombuffer(content, np.uint8)
    widths = np.clip(np.floor(np.log2(256 + np.arange(len(codes)))) + 1, 9, 16)
    bits = np.unpackbits(codes.astype("<u2").view(np.uint8), bitorder="little").reshape(-1, 16)
    return b"\x1f\x9d\x90" + np.packbits(bits[np.arange(16) < widths[:, np.newaxis]], bitorder="little").tobytes()


PACKERS = {".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress, ".Z": unix_compress}


def bundle(path, members):
    stream = io.BytesIO()
    if path.suffix == ".zip":
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
    else:
        with tarfile.open(fileobj=stream, mode="w") as archive:
            for name, content in members.items():
                entry = tarfile.TarInfo(name)
                entry.size = len(content)
                archive.addfile(entry, io.BytesIO(content))
    path.write_bytes(PACKERS.get(path.suffix, bytes)(stream.getvalue()))
    return path


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    path = save(binary(), tmp_path_factory.mktemp("plain") / "obs.fits")
    return path.read_bytes(), read_oifits(path).digest


@pytest.mark.parametrize("suffix", PACKERS)
def test_each_compression_is_told_by_content_and_a_cut_is_noticed(tmp_path, plain, suffix):
    packed, path = PACKERS[suffix](plain[0]), tmp_path / "obs.fits"
    path.write_bytes(packed)
    assert read_oifits(path).digest == plain[1]
    path.write_bytes(packed[:-300])
    with pytest.raises(InputError, match=r"obs\.fits: truncated"):
        read_oifits(path)


def test_a_wrong_checksum_is_noticed(tmp_path, plain):
    packed = bytearray(gzip.compress(plain[0]))
    packed[-6] ^= 1
    (tmp_path / "obs.gz").write_bytes(packed)
    with pytest.raises(InputError, match="damaged gzip"):
        read_oifits(tmp_path / "obs.gz")


@pytest.mark.parametrize("where", ["primary", "extension", "not FITS"])
def test_headers_are_checked_before_the_rest_is_expanded(tmp_path, where):
    """Each file holds 64 MB of zeros, which the first two announce as the start of an image of 4 GiB."""
    image = fits.PrimaryHDU if where == "primary" else fits.ImageHDU
    header = image(np.zeros((1, 1), np.float32)).header
    header["NAXIS1"] = header["NAXIS2"] = 2**15
    start = fits.PrimaryHDU().header.tostring() * (where == "extension") + header.tostring() * (where != "not FITS")
    path = tmp_path / "big.gz"
    path.write_bytes(gzip.compress(start.encode()) + gzip.compress(bytes(2**20)) * 64)
    cause = "not a FITS file" if where == "not FITS" else "expands to more than the limit of 1 GiB"
    tracemalloc.start()
    with pytest.raises(InputError, match=f"big.gz: {cause}"):
        read_oifits(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e6
    assert survey(InputFile(path, "")).startswith(cause)


def test_the_limit_holds_for_what_no_header_announces(tmp_path, plain, monkeypatch):
    monkeypatch.setattr(packing, "MOST_BYTES", 2**22)
    (tmp_path / "tail.gz").write_bytes(gzip.compress(plain[0] + bytes(2**23)))
    for path in (tmp_path / "tail.gz", bundle(tmp_path / "night.zip", {"a.fits": bytes(2**23)}) / "a.fits"):
        with pytest.raises(packing.TooLargeError, match=path.name):
            read_oifits(path)


@pytest.mark.parametrize("name", ["n.zip", "n.tar", "n.tar.gz", "n.tar.bz2", "n.tar.Z"])
def test_members_are_read_in_place_and_the_rest_is_listed(tmp_path, plain, name):
    content, digest = plain
    others = {"README": b"x", "inner.zip": b"x", "__MACOSX/._a.fits": b"x"}
    path = bundle(tmp_path / name, {"/z/b.fits.xz": lzma.compress(content), "./a.fits": content, **others})
    found = find_files([tmp_path])
    assert found.files == [path / "a.fits", path / "z" / "b.fits.xz"]
    assert set(found.left_out) == {path / name for name in others}
    read = [read_oifits(member) for member in found.files]
    assert [contents.digest for contents in read] == [digest, digest]
    assert read[0].file.sha256 == hashlib.sha256(content).hexdigest()
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(InputError, match=r"none\.fits: no such file"):
        read_oifits(path / "none.fits")


def test_a_bundle_beyond_the_budget_and_one_that_changes_are_read_right(tmp_path, plain, monkeypatch):
    monkeypatch.setattr(tar_bundle, "_SPOOL_BYTES", len(plain[0]))
    other = save(binary(mjd=59001.0), tmp_path / "other.fits")
    path = bundle(tmp_path / "n.tar.gz", {"b.fits": other.read_bytes(), "a.fits": plain[0]})
    assert [read_oifits(path / name).digest for name in ("a.fits", "b.fits")] == [plain[1], read_oifits(other).digest]
    bundle(path, {"b.fits": plain[0]})
    assert read_oifits(path / "b.fits").digest == plain[1]


@pytest.mark.parametrize("name", ["n.zip", "n.tar", "n.tar.gz"])
def test_a_cut_bundle_is_broken_as_a_whole(tmp_path, plain, name):
    path = bundle(tmp_path / name, {"a.fits": plain[0], "b.fits": plain[0]})
    whole = path.read_bytes()
    within_a_header = [whole.index(b"b.fits") + 100] if name == "n.tar" else []
    for length in [len(whole) * 3 // 4, *within_a_header]:
        path.write_bytes(whole[:length])
        found = find_files([tmp_path])
        assert not found.files
        assert found.unreadable[path].startswith(f"{path}: truncated or damaged")


@pytest.mark.parametrize(
    ("include", "exclude", "kept"),
    [
        ([], [], "a a_raw b c"),
        ([], ["*_raw.fits"], "a b c"),
        ([], ["old/"], "a a_raw c"),
        (["2023/*"], ["*_raw*", "old"], "a"),
        (["c.*", "b.*"], [], "b c"),
        (["*.tar"], [], "c"),
        (["archive"], [], ""),
    ],
)
def test_patterns_match_names_and_folders_below_the_given_path(tmp_path, include, exclude, kept):
    root = tmp_path / "archive"
    (root / "2023" / "old").mkdir(parents=True)
    for name in ("2023/a.fits", "2023/a_raw.fits", "2023/old/b.fits"):
        (root / name).touch()
    bundle(root / "n.tar", {"c.fits": b""})
    found = find_files([root], Patterns(include, exclude))
    assert [path.stem for path in found.files] == kept.split()
    assert len(found.files) + len(found.left_out) == 4
