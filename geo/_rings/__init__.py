"""Exact integrals over polygons, edge by edge: true-distance circles on the Earth, and kernels on a plane."""
