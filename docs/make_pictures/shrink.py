"""Pictures that are small enough to keep in the repository."""

import io

import numpy as np
from PIL import Image, ImageChops

_MARGIN_PIXELS = 12
_EXACT_COLOURS = 64


def shrink(png: bytes) -> Image.Image:
    """Return a picture with narrow margins and a palette, which takes a third of the bytes.

    The commonest colours stay exact, since the quantiser alone turns a pale grey band pink.
    """
    picture = _trimmed(Image.open(io.BytesIO(png)).convert("RGB"))
    counted = sorted(picture.getcolors(picture.width * picture.height) or [], reverse=True)
    rough = picture.quantize(256 - _EXACT_COLOURS, Image.Quantize.MAXCOVERAGE)
    pixels, flat = np.asarray(picture), np.array(rough.convert("RGB"))
    for _, colour in counted[:_EXACT_COLOURS]:
        flat[(pixels == colour).all(axis=-1)] = colour
    return Image.fromarray(flat).quantize(256)


def _trimmed(picture: Image.Image) -> Image.Image:
    left, top, right, bottom = ImageChops.invert(picture).getbbox() or (0, 0, *picture.size)
    return picture.crop(
        (
            max(left - _MARGIN_PIXELS, 0),
            max(top - _MARGIN_PIXELS, 0),
            min(right + _MARGIN_PIXELS, picture.width),
            min(bottom + _MARGIN_PIXELS, picture.height),
        )
    )
