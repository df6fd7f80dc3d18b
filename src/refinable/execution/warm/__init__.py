"""Local jobs as forks of one process that has their libraries and kernels loaded.

Loading those takes seconds, which is longer than most jobs work. The first job of a run starts
that process, and it ends with Snakemake.
"""
