"""From a folder of images to a result that can go into a paper.

`analyse` lists the images (`images`), cuts out their regions (`regions`), measures and fits each on
Dask (`measurement`) over one of their `bands`, and gathers a row for each in one Dataset (`table`),
labelled by `groups`. `compare` averages that table into `units`, tests each measure (`statistics`,
`directions`), adjusts by `permutation` and maps the `differences` of the `curves`. `report` writes
a fit or a table as one web page. `spectra` derives from a fit the curves that other fields are used
to, and `findings` puts results in words, so that the command line, the dashboard and the report say
the same thing.
"""

import lazy_loader

# A worker that only fits images is spared the second that SciPy's statistics take to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
