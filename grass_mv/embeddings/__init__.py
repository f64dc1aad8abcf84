"""Each kind of point as a subspace, and back. Everything in between is the code for subspaces."""
