"""Which ways the defaults try on arrays, as the log tells it."""

import logging
import re

import numpy as np
import pytest

from grass_mv import ManifoldInterpolator
from tests.support import random_matrix, relative_errors, unwarned

ENTRIES = "the entries as they are"


def fit(caplog, nodes, points):
    """Return a curve, the ways that were tried, and the whole log."""
    with caplog.at_level(logging.DEBUG, logger="grass_mv"), unwarned():
        curve = ManifoldInterpolator(nodes, points, manifold="euclidean")
    text = "\n".join(caplog.messages)
    return curve, re.findall(r"^Interpolating (.*)\.$", text, re.MULTILINE), text


def smooth(t):
    return np.c_[np.sin(3 * t), np.cos(5 * t), np.exp(t)]


@pytest.mark.parametrize("noise", [1e-7, 1e-3])
@pytest.mark.parametrize("jitter", [0, 0.3])
def test_nothing_costly_is_tried_where_noise_sets_the_error(caplog, noise, jitter):
    nodes = (np.arange(200) + jitter * np.sin(np.arange(200.0) ** 2)) / 200
    curve, ways, text = fit(caplog, nodes, smooth(nodes) + noise * random_matrix(0, 200, 3))
    assert ENTRIES in ways and not any("graph" in way for way in ways)
    assert "Tried kernel" not in text and "Tried one polynomial of high" not in text
    queries = np.linspace(0.01, 0.99, 77)
    assert relative_errors(curve(queries), smooth(queries)).max() < 5 * noise


def test_a_resonance_among_noisy_samples_is_still_found(caplog):
    def response(t):
        return smooth(t) + 0.01 * np.outer(1 / (t - 0.5037 - 1e-3j), [1, 2, 3])

    nodes, queries = np.linspace(0, 1, 100), np.linspace(0.49, 0.52, 50)
    curve, _, _ = fit(caplog, nodes, response(nodes) + 1e-7 * random_matrix(0, 100, 3))
    assert relative_errors(curve(queries), response(queries)).max() < 1e-3


def test_a_faint_ripple_that_the_samples_resolve_is_no_noise(caplog):
    def rippled(t):
        return smooth(t) + 1e-3 * np.sin(200 * t)[:, None]

    nodes, queries = np.linspace(0, 1, 150), np.linspace(0.3, 0.7, 77)
    curve, _, _ = fit(caplog, nodes, rippled(nodes))
    assert relative_errors(curve(queries), rippled(queries)).max() < 1e-7


def test_the_log_names_each_way_as_tried_or_skipped_and_one_as_chosen(caplog):
    nodes = np.linspace(0, 1, 14)
    _, ways, text = fit(caplog, nodes, smooth(nodes) / (1.05 - nodes[:, None]))
    (chosen,) = re.findall(r"^Chose to interpolate (.*)\.$", text, re.MULTILINE)
    assert chosen in ways and chosen != ENTRIES
    assert re.search(r"^Not interpolating .*one long column: \w+", text, re.MULTILINE)
