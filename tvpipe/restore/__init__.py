"""The path of one image through tuning and solvers, for the array API and the batch job alike.

Each step is a generator of stages. It yields a list of independent tasks and is sent their
results, so threads, a Dask cluster or a plain loop can run it.
"""
