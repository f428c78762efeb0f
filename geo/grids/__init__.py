"""Grids: reading, sampling, regridding by exact overlap, and GeoTIFFs."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .focal import means_around, slopes, with_halo
    from .geotiff import growing_geotiff, write_geotiff
    from .grid import CHUNK, Grid, GridSample, as_bands, cell_of, located
    from .lattice import Lattice
    from .meshes import Mesh, onto_mesh
    from .netcdf import growing_netcdf, open_netcdf
    from .overlap import Samples, samples_of
    from .reading import flat, is_grid, load_grid
    from .regridding import class_shares, means_on, regrid, shares_on, sums_on
    from .series import joined_series
    from .zonal import zonal_statistics
