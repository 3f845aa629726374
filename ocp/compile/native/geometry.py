"""How the regions are laid out in work memory and cut into chunks. It depends on their number alone."""

from __future__ import annotations

LANES = 4  # the doubles in a vector. It fills AVX2's registers, and LLVM splits it for narrower ones.
LINE = 8  # the doubles in a cache line
PANEL = 3 * LANES  # the regions of a dense product's inner loop: with 4 columns, 12 of 16 registers accumulate
# Threads share a stage by chunks. With fewer regions to a chunk, claiming it takes a tenth as long as its work.
CHUNK_REGIONS = 48
MOST_CHUNKS = 8  # enough for two threads of unequal speed to end a stage together


def row(regions: int) -> int:
    """The doubles from one row of regions in work memory to the next: whole panels, and whole cache lines."""
    return -(-regions // (2 * PANEL)) * 2 * PANEL


def block(regions: int) -> int:
    """The doubles of LANES interleaved rows, with a last line of zeros for the padding of sparse rows to read."""
    return LANES * row(regions) + LINE


def chunks(regions: int) -> list[int]:
    """The first region of each chunk, and then the number of regions.

    Sums are taken chunk by chunk however many threads there are, so results do not depend on that.
    """
    pairs = min(regions // CHUNK_REGIONS, MOST_CHUNKS) // 2
    count = 2 * pairs if pairs > 1 else 1  # an even number suits two threads, and they need two each to gain
    return [PANEL * round(k * regions / (count * PANEL)) for k in range(count)] + [regions]
