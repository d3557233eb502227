"""The one place that builds Dask graphs: a function of one chunk and its halo, applied over a scene.

Every lazy array made here is backed by an `Operation` that can compute any window of it. When an operation's
inputs are files, memory or other operations, a task reads its own halo and depends on no other task. A writer
can then stream the chunks without ever holding a graph. So it is with arrays that were cropped, scaled or
masked with xarray (see `tracing`). Any other Dask array works as an input too, through an ordinary graph.
"""

from hsipipe.engine.tiling.applying import (
    emptiness,
    lazy_source,
    make_operation,
    map_tiles,
    outputs_of,
    read_windows,
)
from hsipipe.engine.tiling.graphs import lazy_outputs, product_of
from hsipipe.engine.tiling.operation import (
    Access,
    Array,
    Arrays,
    Input,
    Operation,
    Output,
    Product,
    Reduce,
    Region,
    read_input,
    window_read,
)

__all__ = [
    "Access",
    "Array",
    "Arrays",
    "Input",
    "Operation",
    "Output",
    "Product",
    "Reduce",
    "Region",
    "emptiness",
    "lazy_outputs",
    "lazy_source",
    "make_operation",
    "map_tiles",
    "outputs_of",
    "product_of",
    "read_input",
    "read_windows",
    "window_read",
]
