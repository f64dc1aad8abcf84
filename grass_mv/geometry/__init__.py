"""The mathematics of subspaces and other manifolds."""
