"""Runs programs: blocks, seeds, threads, progress and Dask."""
