"""Operations on tall matrices and the subspaces that they span."""
