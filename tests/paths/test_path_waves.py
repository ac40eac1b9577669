"""The kernels' fields and slopes against finite differences of exact spherical waves."""

import numpy as np
import pytest
from path_reference import exact_wave, slopes_of, units_of

from hmbt_gym import Scenario
from hmbt_gym._jit import stage
from hmbt_gym._jit.simd import aligned
from hmbt_gym.paths.groups import Anchor, drop_anchor, write_groups
from hmbt_gym.paths.history import History
from hmbt_gym.paths.model import path_model
from hmbt_gym.paths.waves import gain_of, respond, write_wave

ARRAYS = [(1, 32), (3, 7), (16, 4), (2, 100), (1, 100), (4, 128)]  # the last two are summed in groups


@stage
def _respond(e, slot, model, history, anchor, paths, groups, out):
    """The slopes of the first slot's field at paths[1], through groups that are anchored at paths[0]."""
    write_groups(model, history, anchor, drop_anchor(model, paths[0], anchor), (0, 0, 0), groups)
    write_wave(model.groups, paths[1], anchor.groups)
    respond(anchor.groups, gain_of(paths[1]), groups, out)


def kernel_slopes(scenario, words, beam, weights, anchor, path):
    """Under the sum of some `words` and a free `beam`, with these `weights`."""
    model, history = path_model(scenario, False), History.of(scenario, 1, 1, len(weights), 1)
    history.edges[0, 0, 1], history.arms[0], history.weights[0] = len(weights), [*words, history.n_words], weights
    history.beams[0, 0, :, : len(beam)] = beam.real, beam.imag
    groups, out = aligned((2, len(model.groups.x_m))), np.zeros(len(path), np.complex64)
    _respond(model, history, Anchor.of(model), np.array([anchor, path]), groups, out).run(1, 1)
    return out


def exact_slopes(rows, cols, codeword, path, units):
    def field(numbers):
        return np.exp(numbers[0] + 1j * numbers[1]) * codeword @ exact_wave(rows, cols, numbers[2:])

    return slopes_of(field, path, 1e-4 * units)


def unturned(slopes):
    """Without the turn of the field by u, v and 1 / range, which depends on where phases count from."""
    slopes = slopes * abs(slopes[0]) / slopes[0]
    return np.r_[slopes[:2], slopes[2:].real]


@pytest.mark.parametrize(("rows", "cols"), ARRAYS)
@pytest.mark.parametrize(("adrift", "tolerance"), [(0.0, 0.004), (0.15, 0.01)])
def test_fields_and_slopes_are_those_of_exact_waves(rows, cols, adrift, tolerance):
    scenario, rng = Scenario(n_aps=1, rows=rows, cols=cols, placement="continuous"), np.random.default_rng(0)
    units = np.r_[1, 1, np.minimum(units_of(rows, cols), [1, 1, 0.25])]  # no user is nearer than a few metres
    for _ in range(8):
        path = rng.uniform([0, -3, -0.7, -0.6, 1 / 16], [3, 3, 0.7, 0.6, 1 / 3])
        words = np.argsort(abs(scenario.words.matrix @ exact_wave(rows, cols, path[2:])))[-2:]
        beam = exact_wave(rows, cols, path[2:] + [*rng.normal(size=2), 0] * units[2:]).conj()
        weights = rng.normal(size=(3, 2)) @ [1, 1j]
        codeword = weights @ np.r_[scenario.words.matrix[words], [beam]]
        anchor = path + adrift * units * rng.uniform(-1, 1, 5)
        got, wanted = (
            kernel_slopes(scenario, words, beam, weights, anchor, path),
            exact_slopes(rows, cols, codeword, path, units),
        )
        peak = np.exp(path[0]) * np.linalg.norm(codeword)
        np.testing.assert_allclose(unturned(got) * units / peak, unturned(wanted) * units / peak, atol=tolerance)


@pytest.mark.parametrize(("rows", "cols", "grouped"), [(4, 32, False), (2, 100, False), (1, 100, True), (4, 128, True)])
def test_long_arrays_are_summed_in_groups(rows, cols, grouped):
    model = path_model(Scenario(n_aps=1, rows=rows, cols=cols, placement="continuous"), False)
    assert np.count_nonzero(model.groups.present) == (-(-rows * cols // 8) if grouped else rows * cols)
