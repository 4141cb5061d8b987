"""The splitting of large files, done by Arrow. Results equal those of the plain code."""

import re

import numpy as np

from recapture.data.columns import Array
from recapture.io.tabular.grid import Grid, assemble_grid, check_size

_QUOTED = re.compile(r' *"([^"]*)"([^"]*)')


def bulk_grid(text: str, source: str, separator: str) -> Grid | None:
    """None if a quote hides a separator or a line end, which needs a real CSV parser."""
    import pyarrow as pa
    import pyarrow.compute as pc

    lines = pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
    check_size(source, 1, text.count(separator))
    rows = pc.split_pattern(lines, separator)
    widths = np.diff(rows.offsets.to_numpy())
    check_size(source, len(widths), int(widths.max()))
    fields = pc.dictionary_encode(rows.flatten())
    words, codes = fields.dictionary.to_pylist(), fields.indices.to_numpy() + 1
    del lines, rows, fields
    pa.default_memory_pool().release_unused()
    if '"' in text:
        quoted = {j: _QUOTED.fullmatch(word) for j, word in enumerate(words) if '"' in word}
        for j, match in quoted.items():
            if match is None:
                return None
            words[j] = match[1] + match[2]
    raw = ["", *(word.lstrip(" ") for word in words)]
    numbers = np.arange(1, len(widths) + 1)
    return assemble_grid(
        source, raw, codes, numbers, widths, separator=separator, quoted=text.startswith('"')
    )


def bulk_groups(texts: Array, pattern: str) -> list[tuple[list[str], Array]]:
    """For each named group of `pattern`: its different texts, and which one each text has."""
    import pyarrow as pa
    import pyarrow.compute as pc

    groups = pc.extract_regex(pa.array(texts, pa.large_string()), pattern).flatten()
    encoded = map(pc.dictionary_encode, groups)
    return [(group.dictionary.to_pylist(), group.indices.to_numpy()) for group in encoded]
