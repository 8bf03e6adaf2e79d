"""Apply the posterior warps of a fit to points, grids, images and meshes."""
