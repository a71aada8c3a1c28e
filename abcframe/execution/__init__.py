"""Where draws run: in process, in local processes, on Dask or on MPI ranks."""
