"""What the keywords of ESO's reduction pipelines say about a file."""

from astropy.io import fits

from painter_cli.oifits.columns import keyword
from painter_cli.oifits.measurements import Category


def product_class(primary: fits.PrimaryHDU) -> str:
    """Such as TARGET_RAW_INT (MATISSE), SINGLE_SCI_VIS (GRAVITY) or SCIENCE_REDUCED (AMBER); empty if there is none."""
    return keyword(primary, "ESO PRO CATG").upper()


def is_raw(primary: fits.PrimaryHDU) -> bool:
    """Whether the product comes from before the division by a calibrator's transfer function."""
    words = product_class(primary).split("_")
    gravity_before_calibration = words[0] in ("SINGLE", "DUAL") and words[-1] in ("VIS", "TF")
    return "RAW" in words or words[-1] == "REDUCED" or gravity_before_calibration


def category(primary: fits.PrimaryHDU) -> Category:
    """Whether the star was reduced, or else observed, as a science target or as a calibrator.

    The CAL of GRAVITY's SINGLE_CAL_VIS means a calibrator, but that of MATISSE's TARGET_CAL_INT means calibrated.
    """
    for words in (product_class(primary).split("_"), [keyword(primary, "ESO DPR CATG").upper()]):
        if {"TARGET", "SCIENCE", "SCI"} & set(words):
            return "SCI"
        if "CALIB" in words or words[:2] in (["SINGLE", "CAL"], ["DUAL", "CAL"]):
            return "CAL"
    return ""
