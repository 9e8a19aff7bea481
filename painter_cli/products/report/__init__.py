"""Pictures of a finished run, made from its cube file alone."""

from painter_cli.products.report.pictures import thumbnail_png

__all__ = ["thumbnail_png"]
