"""Deflating text against the phrases that both ends hold. Stored packets need them as they are."""

import zlib

_PHRASES = (
    b'"alarms":[{"kind":"signal_lost","rate_change","drift","composition_change","bursts",'
    b'"saturation","first_shot":,"last_shot":,"message":"'
    b'"settings":{"recalibrate":false,"calibration_lines":["ions":["watch_ions":["ratios":['
    b'"metadata":{"notes":["own_reference":true,"own_detector":true,"warnings":["'
    b"the number of shots is unknown; --shots gives it"
    b"the polarity is unknown; classified as positive ions (--polarity gives it)"
    b" worse than its reference spectra do: it is either from new conditions or of something "
    b"that the set does not hold"
    b"the given mass scale is kept: too few known lines match the peaks to refit it; its own "
    b"error is unknown, and masses' errors leave it out"
    b'"dead time takes over 10 % of the ions at m/z , m/z  and  more; ions allow for it"]}'
    b'cosima-broad"lorentzian_fraction":"fwhm_growth":"negative","origin":"measured","label":"'
    b'{"instrument":{"name":"cosima","bins":131072,"bin_ns":1.953125,"dead_time_ns":10.0,'
    b'"shot_rate_hz":2000.0,"calibration_offset":4000.0,"calibration_slope":1600.0,'
    b'"fwhm_bins":2.5},"shots":0000,"polarity":"positive","values":"counts","origin":"simulated",'
    b'"label":", row , column ","position":{"x_um":00.0,"y_um":00.0,"raster":"","row":,"column":'
    b'},"checksum":'
)


def deflated(text: bytes) -> bytes:
    """Return raw deflate."""
    packer = zlib.compressobj(9, wbits=-15, zdict=_PHRASES)
    return packer.compress(text) + packer.flush()


def inflated(code: bytes, most_bytes: int) -> bytes:
    """Undo `deflated`, or plain raw deflate, up to a size."""
    return zlib.decompressobj(-15, zdict=_PHRASES).decompress(code, most_bytes)
