"""Curves inside PyTorch's automatic differentiation. PyTorch is large, and so in no extra."""

import numpy as np
import pytest

from grass_mv import ManifoldInterpolator

torch = pytest.importorskip("torch")
forward_ad = torch.autograd.forward_ad

NODES = np.linspace(0, 1, 14)
SINE = ManifoldInterpolator(NODES, np.sin(NODES), manifold="euclidean")


class Sine(torch.autograd.Function):
    @staticmethod
    def forward(context, s):
        context.slopes = torch.as_tensor(SINE.velocity(s))
        return torch.as_tensor(SINE(s))

    @staticmethod
    def backward(context, gradient):
        return context.slopes * gradient

    jvp = backward


def parameter():
    return torch.nn.Parameter(torch.tensor([0.3, 0.8], dtype=torch.float64))


def test_a_registered_curve_is_differentiated_in_both_modes():
    Sine.apply(s := parameter()).sum().backward()
    np.testing.assert_allclose(s.grad, np.cos([0.3, 0.8]), rtol=1e-8)
    with forward_ad.dual_level():
        result = Sine.apply(forward_ad.make_dual(s.detach(), torch.ones(2).double()))
        np.testing.assert_allclose(forward_ad.unpack_dual(result).tangent, s.grad)


def test_a_tensor_is_accepted_only_while_nothing_records():
    s = parameter()
    for query in s, list(s), s[0]:
        with pytest.raises(TypeError, match="traced by PyTorch"):
            SINE(query)
        with torch.no_grad():
            np.testing.assert_allclose(np.ravel(SINE(query))[0], np.sin(0.3))


@pytest.mark.parametrize("records", [True, False])
def test_a_dual_tensor_is_refused(records):
    with forward_ad.dual_level(), torch.set_grad_enabled(records):
        dual = forward_ad.make_dual(parameter().detach(), torch.ones(2).double())
        for query in dual, [dual[0], 0.5]:
            with pytest.raises(TypeError, match="traced by PyTorch"):
                SINE(query)
