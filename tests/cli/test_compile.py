import os
import re
from pathlib import Path

import painter_cli

PACKAGE = Path(painter_cli.__file__).parent
SHORT = ["--overwrite", "--set=solver.iterations=30"]


def test_every_kernel_is_compiled_once_and_no_run_adds_another(painter, tmp_path, sample_data):
    cache = tmp_path / "kernels"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}

    def cached():
        return sorted(path.name.rsplit(".", 2)[0] for path in cache.glob("*.kernel"))

    in_source = sorted(
        f"{path.stem}.{name}"
        for path in PACKAGE.rglob("*.py")
        for name in re.findall(r"^@kernel\ndef (\w+)", path.read_text(), re.MULTILINE)
    )
    assert not painter("compile", env=environment).stderr
    assert cached() == in_source
    for name, *flags in (
        ("binary", "--threads=2", "--write-model", "--set=uncertainty.samples=2"),
        ("line_disk", "--set=image.size=33", "--set=solver.transform=finufft", "--set=image.background=true"),
        ("star_ring", "--config", PACKAGE.parent / "configs" / "paper.toml"),
    ):
        done = painter("reconstruct", sample_data / f"{name}.oifits", *SHORT, *flags, env=environment)
        assert "Compiling" not in done.stderr
    assert cached() == in_source
