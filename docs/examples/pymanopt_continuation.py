"""Follow an eigenspace with pymanopt, step by step, and start each solve from the predictor."""

import numpy as np
import pymanopt
from scipy.sparse import diags

from grass_mv import Predictor
from grass_mv.pymanopt import MVGrassmann

manifold, x = MVGrassmann(100, 3), np.linspace(-6, 6, 100)
kinetic = diags([-1.0, 2.0, -1.0], [-1, 0, 1], (100, 100)) / (x[1] - x[0]) ** 2
optimizer = pymanopt.optimizers.ConjugateGradient(min_gradient_norm=1e-5, verbosity=0)


def follow(guess):
    """Return the iterations of a continuation in which a double well opens and tilts."""
    start, iterations = np.linalg.qr(np.vander(x, 3) * np.exp(-(x[:, None] ** 2)))[0], []
    for t in np.linspace(0, 1, 25):
        operator = kinetic + diags(x**2 + 4 * t * np.exp(-(x**2)) + t * x)
        cost = pymanopt.function.numpy(manifold)(lambda u, h=operator: np.vdot(u, h @ u))
        gradient = pymanopt.function.numpy(manifold)(lambda u, h=operator: 2 * h @ u)
        problem = pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)
        result = optimizer.run(problem, initial_point=guess.predict(t) if t else start)
        guess.add(t, result.point)
        iterations.append(result.iterations)
    return sum(iterations[1:])


# With a history of one point, the guess is that point.
print(f"From the previous solution: {follow(Predictor(1, manifold))} iterations")
print(f"From the predictor: {follow(Predictor(manifold=manifold))} iterations")
