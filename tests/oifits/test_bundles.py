"""Tar and zip files as real programs write them, and small ones that would expand without end."""

import bz2
import io
import lzma
import resource
import stat
import struct
import subprocess
import sys
import tarfile
import tracemalloc
import zipfile

import pytest

from painter_cli.errors import InputError
from painter_cli.oifits.discover import find_files
from painter_cli.oifits.stored import open_expanded, open_stored
from tests.oifits.handmade import binary, save
from tests.oifits.test_packing import bundle


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    return save(binary(), tmp_path_factory.mktemp("plain") / "obs.fits").read_bytes()


def header(name, size=0, kind=tarfile.REGTYPE, link=""):
    entry = tarfile.TarInfo(name)
    entry.size, entry.type, entry.linkname = size, kind, link
    return entry.tobuf(tarfile.GNU_FORMAT)


def member(name, content):
    return header(name, len(content)) + content + bytes(-len(content) % 512)


def contents(folder):
    return {str(path.relative_to(folder)): open_stored(path).read() for path in find_files([folder]).files}


@pytest.mark.parametrize("pack", [bytes, bz2.compress])
def test_a_hard_link_is_the_file_that_it_names(tmp_path, content, pack):
    links = [("./a.fits", "./a.fits"), ("b.fits", "./a.fits"), ("c.fits", "absent.fits")]
    tar = member("./a.fits", content) + b"".join(header(name, 0, tarfile.LNKTYPE, to) for name, to in links)
    (tmp_path / "n.tar").write_bytes(pack(tar + bytes(1024)))
    assert contents(tmp_path) == {"n.tar/a.fits": content, "n.tar/b.fits": content}
    assert find_files([tmp_path]).left_out == {tmp_path / "n.tar/c.fits": "not a regular file"}


@pytest.mark.parametrize("name", ["n.tar", "n.zip"])
def test_a_member_above_the_bundle_is_read_and_hides_no_other(tmp_path, name):
    bundle(tmp_path / name, {"../a.fits": b"up", "a.fits": b"here"})
    assert contents(tmp_path) == {f"{name}/__/a.fits": b"up", f"{name}/a.fits": b"here"}


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_zip_s_symbolic_link_is_a_note(tmp_path, content, method):
    link = zipfile.ZipInfo("latest.fits")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    with zipfile.ZipFile(tmp_path / "n.zip", "w", method) as archive:
        archive.writestr("a.fits", content)
        archive.writestr(link, "a.fits")
    assert contents(tmp_path) == {"n.zip/a.fits": content}
    assert find_files([tmp_path]).left_out == {tmp_path / "n.zip/latest.fits": "not a regular file"}


@pytest.mark.parametrize("padding", [4, 512, 2**17])
def test_xz_may_be_padded_after_each_stream(tmp_path, content, padding):
    for name, whole in (("a.fits.xz", content), ("n.tar.xz", member("a.fits", content) + bytes(1024))):
        (tmp_path / name).write_bytes(
            b"".join(lzma.compress(part) + bytes(padding) for part in (whole[:999], whole[999:]))
        )
    assert [open_expanded(tmp_path / name).read() for name in ("a.fits.xz", "n.tar.xz/a.fits")] == [content] * 2


def false_zip(packed):
    """A zip whose one member is this bzip2 stream, and claims to expand to 2880 bytes."""
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("a.fits", packed)
    whole = bytearray(stream.getvalue())
    for method_at in (8, whole.rindex(b"PK\1\2") + 10):
        struct.pack_into("<H", whole, method_at, zipfile.ZIP_BZIP2)
        struct.pack_into("<I", whole, method_at + 14, 2880)
    return bytes(whole)


def test_a_wrong_checksum_of_a_bzip2_member_is_noticed(tmp_path):
    (tmp_path / "n.zip").write_bytes(false_zip(bz2.compress(bytes(2880))))
    with pytest.raises(InputError, match=r"n\.zip/a\.fits: cannot be unpacked .*checksum"):
        open_stored(tmp_path / "n.zip" / "a.fits")


READ_ALL = """
import os, sys
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Each thread would take address space.
from pathlib import Path
from painter_cli.batch.scan import hash_files
from painter_cli.oifits.discover import find_files
found = find_files([Path(sys.argv[1])])
print(*found.unreadable.values(), *(file.error or f"{file.path}: read" for file in hash_files(found.files)), sep="\\n")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_each_bundle_that_would_expand_without_end_is_refused_alone(tmp_path, content):
    zeros, sound = bz2.compress(bytes(2**24)) * 4096, bz2.compress(member("a.fits", content))  # 64 GiB of zeros
    long_name = bz2.compress(header("././@LongLink", 2**32, tarfile.GNUTYPE_LONGNAME))
    files = {
        "size.zip": (false_zip(bz2.compress(bytes(2**20))), "its size or checksum"),
        "name.tar.bz2": (long_name + zeros, "headers are too long"),
        "later.tar.bz2": (sound + bz2.compress(header("pax", 2**32, tarfile.XHDTYPE)) + zeros, "headers are too long"),
        "tail.tar.bz2": (sound + zeros, "zeros follow its end"),
        "huge.tar.bz2": (sound + bz2.compress(header("notes", 2**35)) + zeros, "more than the limit"),
        "sound.tar.bz2": (sound + bz2.compress(bytes(10240)), ": read"),
    }
    for name, (stored, _) in files.items():
        (tmp_path / name).write_bytes(stored)

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    command = [sys.executable, "-c", READ_ALL, tmp_path]
    done = subprocess.run(command, preexec_fn=limit, capture_output=True, text=True, check=True)
    for name, (_, cause) in files.items():
        assert [cause in line for line in done.stdout.splitlines() if f"/{name}" in line] == [True], done.stdout


def test_a_false_size_costs_no_memory(tmp_path):
    (tmp_path / "n.zip").write_bytes(false_zip(bz2.compress(bytes(2**25))))
    tracemalloc.start()
    with pytest.raises(InputError):
        open_stored(tmp_path / "n.zip" / "a.fits")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**23
