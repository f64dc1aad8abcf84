"""Weighted sums of coordinates: the paper's polynomials, local stencils, splines and kernels."""
