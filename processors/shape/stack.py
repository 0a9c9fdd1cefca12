"""Strong lines laid over each other, each fitted with a common shape as if it stood alone.

Whatever else lies near a line can only add counts. So counts that clearly exceed the fit weigh
little, and those that fall short weigh fully: a fit follows the lower envelope.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from processors.peaks.stretch import Stretch
from tofcore.line_shape import LineShape

REACH_FWHM = 22.0
_CHANCE_SIGMAS = 2.5
_TOP_FWHM = 0.45
"""A line's top always counts, or a fit could pass for the envelope by being too low."""
_NUDGE = 1e-3
_SUB_BIN_ERROR = 0.03
"""For each ion a shot, the error of a live share that takes counts to lie evenly in their bins."""


@dataclass(frozen=True, eq=False)
class Stack:
    """A row of cells for each line. A cell with no live share is outside the line's reach."""

    edges: np.ndarray
    counts: np.ndarray
    live: np.ndarray
    shape: LineShape
    time_bins: np.ndarray
    log_width: np.ndarray
    """Of each line's width over the shape's."""
    ions: np.ndarray
    background: np.ndarray
    """In ions a cell."""
    roughness: np.ndarray
    """The relative error that each line's live share may have."""

    @classmethod
    def cut(
        cls,
        stretch: Stretch,
        time_bins: np.ndarray,
        ions: np.ndarray,
        shape: LineShape,
        reach_fwhm: float,
        exact: bool,
    ) -> "Stack":
        """Return first guesses. `exact` says that the live share allows for the lines' shape."""
        fwhm = shape.fwhm_bins_at(time_bins)
        first = stretch.cells(time_bins - reach_fwhm * fwhm)
        stop = stretch.cells(time_bins + reach_fwhm * fwhm)
        index = first[:, None] + np.arange((stop - first).max() + 1)
        inside = index[:, :-1] < stop[:, None]
        counts, live = (
            inside * one.take(index[:, :-1], mode="clip") for one in (stretch.counts, stretch.live)
        )
        quarter = np.maximum((stop - first) // 5, 1)
        so_far, rows = np.cumsum(counts, axis=1), np.arange(len(ions))
        ends = so_far[rows, quarter - 1], so_far[:, -1] - so_far[rows, stop - first - quarter - 1]
        detector = stretch.detector
        yields = ions / detector.shots * bool(detector.dead_time_bins)
        roughness = _SUB_BIN_ERROR * yields * (0.1 if exact else 1.0)
        edges = stretch.first_edge + index * stretch.cell_bins
        background = (np.minimum(*ends) + 0.5) / quarter
        return cls(edges, counts, live, shape, time_bins, 0 * ions, ions, background, roughness)

    def __len__(self) -> int:
        return self.ions.size

    def some(self, chosen: np.ndarray) -> "Stack":
        """Return the chosen lines."""
        rows = {key: getattr(self, key)[chosen] for key in self.__annotations__ if key != "shape"}
        return replace(self, **rows)

    @cached_property
    def fwhm_bins(self) -> np.ndarray:
        """Each line's width."""
        fwhm: np.ndarray = self.shape.fwhm_bins_at(self.time_bins) * np.exp(self.log_width)
        return fwhm

    @cached_property
    def widths(self) -> np.ndarray:
        """The edges, in widths from each line's centre."""
        widths: np.ndarray = (self.edges - self.time_bins[:, None]) / self.fwhm_bins[:, None]
        return widths

    @cached_property
    def _before(self) -> np.ndarray:
        return self.shape.share_before(self.widths)

    @cached_property
    def own(self) -> np.ndarray:
        """The counts that each line should give."""
        own: np.ndarray = self.ions[:, None] * np.maximum(np.diff(self._before), 0) * self.live
        return own

    @cached_property
    def expected(self) -> np.ndarray:
        """The same, with the background's."""
        expected: np.ndarray = self.own + self.background[:, None] * self.live
        return expected

    @cached_property
    def noise(self) -> np.ndarray:
        """Each cell's variance, if the fit is right."""
        noise: np.ndarray = self.expected + 0.05 + (self.roughness[:, None] * self.own) ** 2
        return noise

    def within(self, widths: float) -> np.ndarray:
        """Say of each cell whether it lies so near to its line's centre."""
        near: np.ndarray = np.abs(self.widths[:, 1:] + self.widths[:, :-1]) < 2 * widths
        return near

    def smoothed(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sums of the cells within about a width, and the number of those."""
        half = np.maximum(0.5 * self.fwhm_bins / (self.edges[0, 1] - self.edges[0, 0]), 1)
        half, size = half.astype(int)[:, None], values.shape[1]
        so_far = np.zeros(self.edges.shape)
        np.cumsum(values, axis=1, out=so_far[:, 1:])
        cells, rows = np.arange(size), np.arange(len(self))[:, None]
        low, high = np.maximum(cells - half, 0), np.minimum(cells + half + 1, size)
        return so_far[rows, high] - so_far[rows, low], 2 * half + 1

    def variance(self, leniency: np.ndarray | float = 1.0) -> np.ndarray:
        """Return each cell's variance, widened where it seems to hold something else.

        An excess is taken for chance as long as it could be with `leniency` times the noise.
        """
        excess, cells = self.smoothed(self.counts - self.expected)
        chance = _CHANCE_SIGMAS**2 * leniency * (self.smoothed(self.noise)[0] + 0.5)
        foreign = np.maximum(np.maximum(excess, 0) ** 2 - chance, 0) / cells
        variance: np.ndarray = self.noise + foreign * ~self.within(_TOP_FWHM)
        return variance

    @property
    def cost(self) -> np.ndarray:
        """Each line's deviance, in which anything else costs the logarithm of its size."""
        variance = self.variance()
        terms = (self.counts - self.expected) ** 2 / variance + np.log(variance)
        cost: np.ndarray = (terms * (self.live > 0)).sum(axis=1)
        return cost

    @property
    def core_misfit(self) -> np.ndarray:
        """Each line's χ² beyond chance, within a width of its centre."""
        core = self.within(1.0) & (self.live > 0)
        misfit: np.ndarray = (((self.counts - self.expected) ** 2 / self.noise - 1) * core).sum(
            axis=1
        )
        return misfit

    def fitted(self, shape: LineShape, spread: float, steps: int = 3) -> "Stack":
        """Return the lines fitted with a shape, whose width they may leave by about `spread`."""
        stack = replace(self, shape=shape)
        for _ in range(steps):
            step = stack.step(spread)[0]
            stack = replace(
                stack,
                ions=stack.ions * (1 + np.clip(step[:, 0], -0.5, 1.0)),
                time_bins=stack.time_bins + np.clip(step[:, 1], -0.3, 0.3) * stack.fwhm_bins,
                log_width=stack.log_width + np.clip(step[:, 2], -0.2, 0.2),
                background=np.maximum(stack.background + step[:, 3], 0.2 * stack.background),
            )
        return stack

    def step(self, spread: float) -> tuple[np.ndarray, np.ndarray]:
        """Return Newton's step for relative ions, time, log width and background, with errors."""
        density = (self.shape.share_before(self.widths + _NUDGE) - self._before) / _NUDGE
        heard = -self.ions[:, None] * self.live
        moves = heard * np.diff(density), heard * np.diff(density * self.widths)
        slopes = np.stack([self.own, *moves, self.live], axis=1)
        weighed = slopes / self.variance()[:, None]
        curvature = weighed @ slopes.transpose(0, 2, 1) + np.diag([1e-2, 1.0, spread**-2, 1e-12])
        pull = weighed @ (self.counts - self.expected)[..., None]
        pull[:, 2, 0] -= self.log_width / spread**2
        covariance = np.linalg.inv(curvature)
        return (covariance @ pull)[..., 0], np.sqrt(np.abs(covariance.diagonal(axis1=1, axis2=2)))
