"""`python -m painter_cli`."""

from painter_cli.cli import main

if __name__ == "__main__":
    main()
