"""What is done to an image once, before any fit or measurement of it.

`prepared` is the whole path. Areas that were `filled` in are masked, and so are the `defects` that
stand out in the Laplacian. The `periodogram` of what is left is taken under a tapered `window`,
and hum and scan lines, which are `artefacts` of the instrument, are taken out of it. `findings`
holds what was seen on the way.
"""
