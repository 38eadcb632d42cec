"""Find images, plan, submit to Dask, and record. The only layer that runs on a cluster."""
