"""Every loop over the rows of tall matrices: in blocks, on threads, and on Dask."""
