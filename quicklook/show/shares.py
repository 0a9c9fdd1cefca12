"""Shares and probabilities as text."""


def share_text(share: float) -> str:
    """Return a share in whole per cent, or with as many digits as keep it from all or none.

    >>> [share_text(one) for one in (0, 0.0004, 0.5, 0.995, 0.99996, 1)]
    ['0%', '0.04%', '50%', '99.5%', '99.996%', '100%']
    """
    texts = (f"{share:.{digits}%}" for digits in range(9))
    apart = (one for one in texts if share in (0, 1) or float(one[:-1]) not in (0, 100))
    return next(apart, f"{share:.0%}")


def probability_text(share: float) -> str:
    """Return a probability, never rounded to certainty.

    >>> probability_text(0.5), probability_text(0.9931), probability_text(0.99999)
    ('50 %', '99.3 %', '> 99.9 %')
    """
    if not 0.001 <= share <= 0.999:
        return "> 99.9 %" if share > 0.5 else "< 0.1 %"
    return f"{100 * share:.{int(not 0.01 <= share < 0.99)}f} %"
