import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import gammaln

from benchmarks.posterior import log_density
from processors.posterior.diagnostics import effective_samples, split_r_hat
from processors.posterior.mode import find_mode
from processors.posterior.model import Model, Priors
from processors.posterior.sampler import log_evidence
from processors.posterior.window import Window
from tofcore.line_shape import LineShape

EDGES = np.arange(81) - 0.5


def window(counts, live=1.0, spill=0.0):
    return Window(EDGES, np.asarray(counts, float), np.full(80, live), np.zeros(80) + spill)


@pytest.mark.parametrize(
    "priors",
    [
        Priors(shape=LineShape(2.5)),
        Priors(shape=LineShape(5.7, lorentzian_fraction=0.2), log_ions=True, shift_dof=8.0),
        Priors(shape=LineShape(4.0, chen=True), background_per_bin=2.0),
        Priors(
            shape=LineShape(4.0, lorentzian_fraction=0.1, tail_fraction=0.4),
            skirt_spreads=(0.3, 0.3, 1.0),
            misfit=2.0,
        ),
    ],
)
def test_the_kernel_agrees_with_plain_numpy(priors):
    random = np.random.default_rng(0)
    model = Model(window(random.poisson(5, 80), 0.9, 9 / (1 + EDGES[1:])), priors, (30.0, 32.0), 2)
    points = random.uniform(model.low, model.high, (50, model.low.size))
    ours, plain = model.evaluate(points)[0], log_density(points, model)
    assert 10 < np.isfinite(ours).sum() < 40  # the unnamed lines are in order in half of them
    assert ours == pytest.approx(plain, abs=0.2, rel=1e-4)  # tops are found to 1e-4 widths


def test_the_evidence_of_a_background_is_its_gamma_integral():
    mode = find_mode(Model(window(np.full(80, 3)), Priors(shape=LineShape(2.5))), np.ones(4))
    # With b = r², ∫ b^240 · exp(−80 b) dr = Γ(240.5) / (2 · 80^240.5).
    exact = gammaln(240.5) - 240.5 * math.log(80) - math.log(2 * mode.model.high[0])
    found, error = log_evidence(mode, np.random.default_rng(0))
    assert abs(found - exact) < 4 * error < 0.05


@pytest.mark.parametrize("more", [{}, {"log_ions": True}, {"skirt_spreads": (0.3, 0.3, 1.0)}])
def test_where_nothing_is_heard_every_model_has_the_same_evidence(more):
    priors = Priors(shape=LineShape(8.0), **more, width_scale=0.2, shift_scale_bins=0.5)
    model = Model(window(np.zeros(80), live=1e-9), priors, (30.0,), 1)
    mode = find_mode(model, (model.low + model.high) / 2)
    mode = replace(
        mode, covariance=np.diag(((mode.model.high - mode.model.low) / 4)[mode.model.free] ** 2)
    )
    found, error = log_evidence(mode, np.random.default_rng(0))
    assert abs(found) < 4 * error < 0.4  # so each prior integrates to 1


def test_effective_samples_match_those_of_an_autoregression():
    noise = np.random.default_rng(0).standard_normal((4, 20_000, 1))
    chains = lfilter([1], [1, -0.8], noise, axis=1)
    # The estimate scatters by 4 % on chains this long.
    assert effective_samples(chains) == pytest.approx([80_000 * 0.2 / 1.8], rel=0.15)
    assert split_r_hat(chains) < 1.002


def test_chains_that_disagree_are_found_out():
    chains = np.random.default_rng(0).standard_normal((4, 2000, 1))
    chains[0] += 1
    assert split_r_hat(chains) > 1.05 and effective_samples(chains) < 100
