"""The fingerprint changes with what a kernel uses, and with nothing else."""

from types import ModuleType

import pytest

from painter_cli.runtime.fingerprint import fingerprint

SOURCE = """
import numpy as np
from painter_cli.runtime.jit import kernel

other.GAIN = 1.5
TABLE = np.arange(2000.0)
LIMITS = (0, 7)
UNUSED = 11

@kernel
def outer(x, offset=0.25):
    return inner(x) + offset + sum([TABLE[i] for i in range(x)])

@kernel
def inner(x):
    return other.GAIN * min(x, LIMITS[1]) if x < 9 else inner(x - 1)

@kernel
def unrelated(x):
    return x + 13
"""


def of(source):
    names = {"__name__": "example", "other": ModuleType("other")}
    exec(source, names)
    return fingerprint(names["outer"])


@pytest.mark.parametrize(
    ("old", "new"),
    [("1.5", "1.6"), ("(0, 7)", "(0, 7.0)"), ("0.25", "0.5"), ("min(", "max("), ("UNUSED", "TABLE[1000]")],
)
def test_what_is_used_counts(old, new):
    assert of(SOURCE.replace(old, new)) != of(SOURCE)


@pytest.mark.parametrize(("old", "new"), [("11", "12"), ("13", "14"), ("@kernel", "# A comment.\n@kernel")])
def test_the_rest_of_the_file_does_not(old, new):
    assert of(SOURCE.replace(old, new)) == of(SOURCE)
