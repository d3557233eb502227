"""How a fit's sample is cut up for threads. The cuts are fixed, so no result depends on their count."""

# The spectra of this many pixels stay in the cache from one NumPy call to the next.
PIXELS = 768


def pieces(count: int, size: int = PIXELS) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]
