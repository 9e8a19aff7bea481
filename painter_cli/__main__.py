"""`python -m painter_cli`."""

from painter_cli.cli import script

if __name__ == "__main__":
    script()
