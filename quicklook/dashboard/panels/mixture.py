"""Mixture fractions."""

from html import escape

from processors.results.sample import Fraction
from quicklook.dashboard import plots
from quicklook.dashboard.panel import Card, Panel, Tab
from quicklook.dashboard.scene import Scene

_MOST = 5
_SMALLEST = 0.005


class MixturePanel(Panel):
    """The largest fractions with their errors, if the members explain the data."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._bars = tab.html(sizing_mode="stretch_both", css_classes=["scroll"])
        self._card = Card(tab, "Mixture", self._bars)
        self.layout = self._card.layout

    def show(self, scene: Scene) -> None:
        if not (mixture := scene.findings("mixture").mixture):
            self._card.empty(scene.why_missing("mixture"))
            return
        if not mixture.explained:
            self._card.empty("No mixture of the reference set's members explains this spectrum.")
            return
        largest = [one for one in mixture.shown[:_MOST] if one[1].fraction >= _SMALLEST]
        self._bars.text = "".join(_bar(*one) for one in largest)
        caution = scene.lag("mixture")
        self._card.filled("" if caution else "share of the signal", caution)


def _bar(name: str, part: Fraction) -> str:
    fraction, sigma = part.fraction, part.sigma
    digits = int(sigma is not None and sigma < 0.03)
    value, whisker = f"{100 * fraction:.{digits}f}", ""
    if sigma is not None:
        low, high = max(fraction - sigma, 0), min(fraction + sigma, 1)
        value += f" ± {100 * sigma:.{digits}f}"
        whisker = f'<u style="left:{low:.1%};width:{high - low:.1%}"></u>'
    return (
        f'<div class=fraction><p><span title="{escape(name)}">{escape(name)}</span>'
        f'<span>{value} %</span></p><div class=bar><i style="width:{fraction:.1%};'
        f'background:{plots.BLUE}"></i>{whisker}</div></div>'
    )
