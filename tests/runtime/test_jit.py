import os
import subprocess
import sys

import numpy as np
import pytest

from painter_cli.runtime.jit import kernel

SCRIPT = """
import logging
from painter_cli.runtime.jit import kernel
logging.basicConfig(level=logging.INFO)

@kernel
def double(x):
    return 2 * x

print(double(2), double(0.25))
"""


class Install:
    """A program with a kernel, where neither its own folder nor a home folder can hold a cache."""

    def __init__(self, folder):
        self.script, self.home, temporary = folder / "program.py", folder / "no-home", folder / "tmp"
        self.script.write_text(SCRIPT)
        (folder / "__pycache__").write_text("")  # Unlike a read-only mode, this stops root too.
        temporary.mkdir()
        self.cache = temporary / f"painter-kernels-{os.geteuid()}"
        inherited = {key: value for key, value in os.environ.items() if not key.startswith(("NUMBA_", "XDG_"))}
        self.environment = {**inherited, "HOME": str(self.home), "TMPDIR": str(temporary)}

    def announcements(self, runs=1, expected="4 0.5\n", phrase="Compiling"):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started = [subprocess.Popen([sys.executable, self.script], env=self.environment, **pipes) for _ in range(runs)]
        outputs = [process.communicate(timeout=300) for process in started]
        assert [out for out, _ in outputs] == [expected] * runs, outputs
        return max(log.count(phrase) for _, log in outputs)


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_first_runs_side_by_side_fill_a_private_cache(install):
    assert install.announcements(runs=3) == 1
    assert install.announcements() == 0
    assert install.cache.stat().st_mode & 0o777 == 0o700
    assert not install.home.exists()


def test_a_torn_or_outdated_cache_is_compiled_again(install):
    install.home.mkdir()
    install.announcements()
    first, _ = (install.home / ".cache" / "painter").iterdir()
    first.write_bytes(first.read_bytes()[:-100])
    assert install.announcements() == 1
    install.script.write_text(SCRIPT.replace("2 * x", "3 * x"))
    assert install.announcements(expected="6 0.75\n") == 1


def test_a_folder_that_others_can_write_to_is_not_used(install):
    install.cache.mkdir()
    install.cache.chmod(0o777)
    assert install.announcements() == 1
    assert not list(install.cache.iterdir())


def test_a_constant_of_another_module_is_followed(install):
    constants = install.script.with_name("constants.py")
    constants.write_text("FACTOR = 2")
    install.script.write_text("from constants import FACTOR" + SCRIPT.replace("2 * x", "FACTOR * x"))
    install.announcements()
    constants.write_text("FACTOR = 3")
    assert install.announcements(expected="6 0.75\n") == 1
    install.script.write_text("UNUSED = 1\n" + install.script.read_text())
    assert install.announcements(expected="6 0.75\n") == 0


@pytest.mark.parametrize("calls", ["double(2), caller(0.25)", "caller(2), double(0.25)"])
def test_a_new_kernel_can_call_a_cached_one_whether_that_is_loaded_yet_or_not(install, calls):
    install.announcements()
    caller = f"@kernel\ndef caller(x):\n    return double(x) + double(0)\nprint({calls})"
    install.script.write_text(SCRIPT.replace("print(double(2), double(0.25))", caller))
    assert install.announcements() == 1
    assert install.announcements() == 0


@pytest.mark.parametrize(
    "upgrade",
    [
        "del numba.core.cpu.CPUTargetOptions",
        "del numba.core.compiler.CompileResult._reduce",
        "numba.core.compiler.CompileResult._rebuild = lambda: None",
    ],
)
def test_a_numba_with_other_insides_costs_only_the_cache(install, upgrade):
    if "_rebuild" in upgrade:
        install.announcements()
    install.script.write_text(f"import numba.core.cpu, numba.core.compiler\n{upgrade}{SCRIPT}")
    assert install.announcements(phrase="does not work with Numba") == 1


@kernel
def ratio_and_check(a, b):
    return a / b, np.isfinite(a / b), a - a


def test_nan_and_infinity_survive():
    np.testing.assert_equal(ratio_and_check(1.0, 0.0), (np.inf, False, 0.0))
    np.testing.assert_equal(ratio_and_check(np.inf, np.inf), (np.nan, False, np.nan))
