"""Shares as text."""


def share_text(share: float) -> str:
    """Return a share in whole per cent, or with as many digits as keep it from all or none.

    >>> [share_text(one) for one in (0, 0.0004, 0.5, 0.995, 0.99996, 1)]
    ['0%', '0.04%', '50%', '99.5%', '99.996%', '100%']
    """
    texts = (f"{share:.{digits}%}" for digits in range(9))
    apart = (one for one in texts if share in (0, 1) or float(one[:-1]) not in (0, 100))
    return next(apart, f"{share:.0%}")
