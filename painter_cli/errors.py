"""Failures that are reported in one message, each with its exit code."""


class PainterError(Exception):
    """The system failed, as when a disk is full. Base of every error that painter raises on purpose."""

    exit_code = 1


class ConfigError(PainterError):
    """The command or config is wrong, or the output exists or cannot be written."""

    exit_code = 2


class InputError(PainterError):
    """The input is unusable or ambiguous."""

    exit_code = 3


class DivergedError(PainterError):
    """The solver left the range of finite numbers."""

    exit_code = 4


BATCH_FAILED = 5
POOR_FIT = 6
