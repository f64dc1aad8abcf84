"""Every loop over the rows of tall matrices: in blocks, and on Dask."""
