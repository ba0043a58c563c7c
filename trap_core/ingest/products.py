"""What the name of a file suggests: that it is a by-product of an imager or a source finder, or a corrected copy."""

import re
from functools import lru_cache
from typing import NamedTuple

_FITS = r"(?:\.fits(?:\.gz|\.fz)?)"
#: Cut-out services add the size and more.
_CUT_OUT = r"(?:\.subim.*?)?"
_WSCLEAN = r"psf|uvpsf(?:-real|-imag)?|dirty|residual|model|weights|uv-real|uv-imag|beam(?:-\d+|-[xy]{2}i?|-[iquv])?"
_CASA = r"psf|pb|residual|model|mask|sumwt|weight|gridwt|flux(?:\.pbcoverage)?|alpha(?:\.error)?(?:\.pbcor)?|beta"
_DDFACET = r"dirty(?:\.corr)?|residual\d*|(?:conv)?model\d*|(?:mean)?(?:smooth)?norm(?:facets)?|mask\d+"
_ASKAPSOFT = r"residual|weights|psf(?:\.image)?|sensitivity|mask"
_SELAVY = r"componentMap|componentResidual|snrMap|thresholdMap|detThresh"
_PYBDSF = r"resid_gaus|resid_shap|model|rank|norm_[iquv]|gaus_resid|gaus_model|island_mask"


class Hint(NamedTuple):
    #: The part of the name that the files of one imaging run share.
    run: str
    #: The part that marks the by-product.
    mark: str
    #: A map of the noise or the background, which its own pixels can tell from the sky.
    is_map: bool

    @property
    def may_show_sources(self) -> bool:
        """Whether such a file has sources in noise, so that its own pixels cannot tell it from the sky."""
        return _LIKE_THE_SKY.match(self.mark) is not None


_BY_PRODUCTS = [
    (re.compile(pattern, re.IGNORECASE | re.DOTALL), is_map)
    for pattern, is_map in (
        (rf"(?P<run>.+?)(?:-[IQUV])?-(?P<mark>{_WSCLEAN})(?:-f?pb)?{_FITS}", False),
        (rf"(?P<run>.+?)(?:\.cube)?(?:\.app|\.int)?\.(?P<mark>{_DDFACET}){_FITS}", False),
        (rf"(?P<run>.+?)\.(?P<mark>{_CASA})(?:\.tt\d)?{_CUT_OUT}{_FITS}?", False),
        (rf"(?P<run>.+?)\.image(?:\.pbcor)?\.(?P<mark>tt[1-9])(?:\.pbcor|\.rms)*{_CUT_OUT}{_FITS}?", False),
        (r"(?:\w+\.)?(?P<run>.+?)\.(?P<mark>taylor\.(?:[1-9]|0\.alpha))(?:\..*)?", False),
        (rf"(?P<mark>{_ASKAPSOFT})\.(?P<run>[iquv]\.[^.]+)\..*", False),
        (rf"(?P<mark>{_SELAVY})[._](?P<run>.+?){_FITS}?", False),
        (rf"(?P<run>.+?)[._]pybds[fm][._](?P<mark>{_PYBDSF}){_FITS}", False),
        (rf"(?P<run>.+?)_(?P<mark>(?:projpsf_)?psf){_FITS}", False),
        (rf"(?P<mark>noiseMap|meanMap)[._](?P<run>.+?){_FITS}?", True),
        (rf"(?P<run>.+?)(?:[._]pybds[fm])?[-._](?P<mark>rms|bkg|rmsd_[iquv]|mean_[iquv]){_CUT_OUT}{_FITS}", True),
        (rf"(?P<run>.+?)[._]pybds[fm][._](?P<mark>mean){_FITS}", True),
    )
]
#: Most names hold none of these words, and are spared the patterns above.
_ANY_MARK = re.compile(
    r"psf|dirty|resid|model|weight|uv-|beam|\.pb\b|mask|sumwt|gridwt|flux|alpha|beta|norm|\.tt[1-9]|taylor|sensitivity"
    r"|map|thresh|pybds|rms|bkg|mean_",
    re.IGNORECASE,
)
_LIKE_THE_SKY = re.compile(r"dirty|tt\d|taylor|alpha|beta|snr|uv", re.IGNORECASE)
_CORRECTION = re.compile(r"[-_]f?pb(?=\.)|[-_.]pb_?corr?(?:ected)?|\.(?:app|int)(?=\.restored)", re.IGNORECASE)


@lru_cache(maxsize=1024)
def by_product_of(name: str) -> Hint | None:
    """What the name says, if it is that of a PSF, a model, a noise map or the like."""
    for pattern, is_map in _BY_PRODUCTS if _ANY_MARK.search(name) else ():
        if match := pattern.fullmatch(name):
            return Hint(match["run"], match["mark"], is_map)
    return None


def without_correction(url: str) -> str:
    """The part of a path that an image shares with its copy that is corrected for the primary beam."""
    return _CORRECTION.sub("", url)


def rank_of(url: str) -> tuple[bool, bool, str]:
    """Sorts copies that are otherwise alike: a mosaic's main weighting first, and in one beam throughout."""
    return ".alt.restored" in url, ".conv." not in url, url
