"""Eigenpairs of any number, from the smoothest operator that has them."""
