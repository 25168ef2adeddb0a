"""The row and column ADMM for system level synthesis, in this process or on a Dask cluster."""
