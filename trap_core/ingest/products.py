"""Imagers' by-products, known by their names."""

import re

_FITS = r"(?:\.fits(?:\.gz|\.fz)?)"
_WSCLEAN_PART = r"psf|dirty|residual|model|weights|uv-real|uv-imag|beam(?:-\d+|-[xy]{2}i?|-[iquv])?"
_CASA_PART = r"psf|pb|residual|model|mask|sumwt|weight|gridwt|flux(?:\.pbcoverage)?|alpha(?:\.error)?(?:\.pbcor)?|beta"
_BY_PRODUCT = re.compile(
    rf"(?P<a>.+?)-(?:{_WSCLEAN_PART})(?:-f?pb)?{_FITS}"
    rf"|(?P<b>.+?)\.(?:(?:{_CASA_PART})(?:\.tt\d)?|image(?:\.pbcor)?\.tt[1-9](?:\.pbcor)?){_FITS}?",
    re.IGNORECASE,
)
_RESTORED = re.compile(
    rf"(?P<a>.+?)(?:-[IQUV])?-image(?:-f?pb)?{_FITS}|(?P<b>.+?)\.image(?:\.tt0|\.pbcor)*{_FITS}?", re.IGNORECASE
)


def by_product_of(name: str) -> str | None:
    """If this is a PSF, a model or the like, the name that its imaging run gave to all its files."""
    match = _BY_PRODUCT.fullmatch(name)
    return match and (match["b"] or re.sub(r"-[IQUV]$", "", match["a"]))


def restored_image_of(name: str) -> str | None:
    """If this is a restored image, the name that its imaging run gave to all its files."""
    match = _RESTORED.fullmatch(name)
    return match and (match["a"] or match["b"])
