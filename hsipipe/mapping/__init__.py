"""Class maps, on the grid of the cube or a finer one."""
