"""What the user passes: frames, arrays, sparse matrices, Dask collections and typed text."""
