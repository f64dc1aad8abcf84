"""The curves of the benchmark. Each case draws its own places, widths and amplitudes."""

from functools import partial

import numpy as np

from grass_mv.experiments.problems import Helmholtz, Problem, Rotation, Transcendental


class Formula(Problem):
    """Y₀ + Σᵢ gᵢ(t) Yᵢ for a function g that may be called on complex t."""

    def __init__(self, g, seed, n=60, p=3):
        self.g = g
        self.terms = np.random.default_rng(seed).standard_normal((len(g(0.5)) + 1, n, p))

    def __call__(self, t):
        return self.terms[0] + np.tensordot(self.g(t), self.terms[1:], 1)

    def velocity(self, t):
        return np.tensordot(np.imag(self.g(t + 1e-30j)) * 1e30, self.terms[1:], 1)


class Stretched(Problem):
    """Another problem, with [0, 1] mapped to [low, high]."""

    def __init__(self, problem, low, high):
        self.problem, self.low, self.span = problem, low, high - low

    def __call__(self, t):
        return self.problem(self.low + self.span * t)

    def velocity(self, t):
        return self.span * self.problem.velocity(self.low + self.span * t)


class Eigenspace(Problem):
    """The lowest eigenvectors of A + tB, which turn fast where eigenvalues nearly cross."""

    def __init__(self, seed, n=30, p=3):
        noise = np.random.default_rng(seed).standard_normal((2, n, n))
        self.a, self.b = noise + noise.swapaxes(1, 2)
        self.p = p

    def __call__(self, t):
        return np.linalg.eigh(self.a + t * self.b)[1][:, : self.p]

    def velocity(self, t):
        values, vectors = np.linalg.eigh(self.a + t * self.b)
        low, high = vectors[:, : self.p], vectors[:, self.p :]
        return high @ (high.T @ self.b @ low / (values[: self.p] - values[self.p :, None]))


class Resonant:
    """A response with a few poles, each damped by about this much."""

    def __init__(self, random, damping):
        count = random.integers(3, 10)
        self.poles = random.uniform(-0.2, 1.2, count) + 1j * damping * random.uniform(0.5, 2, count)
        shapes, loads = (
            random.standard_normal((count, 40, 1)),
            random.standard_normal((count, 1, 3)),
        )
        self.residues = shapes * loads

    def __call__(self, t):
        return np.tensordot(1 / (self.poles - t), self.residues, 1)

    def velocity(self, t):
        return np.tensordot((self.poles - t) ** -2, self.residues, 1)


class Folded:
    """A curve along a bent coordinate of the box, whose rows are rescaled along another."""

    def __init__(self, curve, d, random):
        self.curve, self.shares = curve, random.dirichlet(np.full(d, 2))
        if hasattr(curve, "peak"):
            self.peak = curve.peak
        self.rates = random.standard_normal((d, len(curve(0.5)), 1)) / 2

    def _parts(self, s):
        return self.shares @ (s + s * s) / 2, np.exp(np.tensordot(s, self.rates, 1))

    def __call__(self, s):
        t, scale = self._parts(s)
        return scale * self.curve(t)

    def velocity(self, s):
        t, scale = self._parts(s)
        along = np.multiply.outer(self.shares * (0.5 + s), self.curve.velocity(t))
        return scale * (along + self.rates * self.curve(t))


def _power(t, exponent):
    """Return |t|^exponent in a form that a complex step differentiates."""
    return (t * t + 1e-20) ** (exponent / 2)


def between(random, low, high):
    """Draw a number whose logarithm is uniform."""
    return np.exp(random.uniform(np.log(low), np.log(high)))


def _seed(random):
    return int(random.integers(2**31))


def _with_feature(draw_feature, amplitudes=(0.3, 2)):
    """Return the family of curves that have one drawn feature, on a smooth background."""

    def draw(random):
        feature, amplitude = draw_feature(random), between(random, *amplitudes)
        rate, is_mirrored = random.uniform(0.5, 2.5), random.random() < 0.5

        def terms(t):
            return [amplitude * feature(1 - t if is_mirrored else t), np.sin(rate * t)]

        return Formula(terms, _seed(random))

    return draw


def _placed(shape, narrowest, widest):
    """Return the features that are one shape, at a drawn place and with a drawn width."""

    def draw(random):
        place, width = random.uniform(0.1, 0.9), between(random, narrowest, widest)
        return lambda t: shape((t - place) / width)

    return draw


def _with_number(formula, low, high):
    """Return the features formula(t, x), for a drawn x."""
    return lambda random: partial(formula, x=between(random, low, high))


def _helmholtz(random):
    low = random.uniform(2, 8)
    return Stretched(Helmholtz(120, 4), low, low + random.uniform(4, 8))


def _saturation(random):
    rate, level = random.uniform(1.6, 3), random.uniform(0.5, 0.99)
    return lambda t: np.where(np.sin(rate * t).real < level, np.sin(rate * t), level)


def _narrow_peak(random):
    """Return a curve with a peak, whose place and half-height width are its attribute `peak`."""
    place, width = random.uniform(0.1, 0.9), between(random, 0.008, 0.05)
    curve = _with_feature(lambda _: lambda t: np.exp(-(((t - place) / width) ** 2)))(random)
    is_mirrored = curve.g(1 - place)[0] > curve.g(place)[0]
    curve.peak = 1 - place if is_mirrored else place, 2 * np.sqrt(np.log(2)) * width
    return curve


def is_narrower_than_spacing(problem, nodes):
    """Tell whether a problem has a peak that can fall between its nodes, and leave no trace."""
    if not hasattr(problem, "peak"):
        return False
    place, width = problem.peak
    if nodes.ndim > 1:
        return width < len(nodes) ** (-1 / nodes.shape[1])
    return width < np.diff(np.sort(nodes))[np.searchsorted(np.sort(nodes), place) - 1]


FAMILIES = {
    "example 1": lambda random: Transcendental(80, 4, _seed(random)),
    "complex": lambda random: Transcendental(40, 2, _seed(random), complex_=True),
    "helmholtz": _helmholtz,
    "rotation": lambda random: Rotation(40, 3, angle=random.uniform(1.5, 3) * np.pi),
    "geodesic": lambda random: Rotation(40, 2, angle=random.uniform(1, 3), wobble=0),
    "eigenspace": lambda random: Eigenspace(_seed(random)),
    "runge": _with_feature(_placed(lambda x: 1 / (1 + x * x), 0.05, 0.3)),
    "odd": _with_feature(_placed(lambda x: np.sin(x) + (x / 4) ** 3, 0.2, 0.5)),
    "front": _with_feature(_placed(np.tanh, 0.03, 0.15)),
    "layer": _with_feature(
        _with_number(lambda t, x: np.exp(-t / x) + np.sqrt(t + x / 5), 0.02, 0.1)
    ),
    "waves": _with_feature(_with_number(lambda t, x: np.sin(x * t + x), 8, 22), (0.1, 0.4)),
    "kink": _with_feature(_placed(lambda x: _power(x, 1), 1, 1)),
    "faint kink": _with_feature(_placed(lambda x: _power(x, 1.5), 1, 1), (1e-5, 1e-2)),
    "root at an end": _with_feature(_with_number(lambda t, x: t**x, 0.3, 0.8)),
    "logarithm at an end": _with_feature(
        _with_number(lambda t, x: t**x * np.log(t + 1e-300), 0.8, 2)
    ),
    "saturation": _with_feature(_saturation),
    "chirp": _with_feature(_with_number(lambda t, x: np.sin(x * t * t), 6, 30), (0.1, 0.6)),
    "narrow peak": _narrow_peak,
}
WITHOUT_VELOCITY = "root at an end", "logarithm at an end"
"""At the end their slope is infinite."""
WALK = np.random.default_rng(0).standard_normal(200).cumsum() / 10
ROUGH = {
    "kink": np.abs,
    "cusp": lambda x: np.sqrt(np.abs(x)),
    "threshold": lambda x: np.sqrt(np.maximum(x, 0)),
    "branch point": lambda x: np.exp(-9 * np.sqrt(0j - x * (1 + x))),
    "front": lambda x: np.tanh(40 * x),
    "saturation": lambda x: np.clip(4 * x, -1, 0.5),
    "pulse": lambda x: np.exp(-((12 * x) ** 2)),
    "ripple": lambda x: np.abs(np.sin(7 * x)),
    "step": np.sign,
    "walk": lambda x: np.interp(x, np.linspace(-1, 1.3, 200), WALK),
    "wave": lambda x: np.sin(9 * x),
}
"""These functions have no pole."""


def node_count(random):
    return round(between(random, 5, 70))
