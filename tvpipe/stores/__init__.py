"""Write results: a Zarr pyramid tile by tile, and single files made from one."""
