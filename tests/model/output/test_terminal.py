from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

import impatient as ip


@given(st.lists(st.tuples(st.integers(1, 40), st.integers(1, 40)), min_size=1, max_size=26))
def test_any_table_fits_and_loses_nothing(shapes):
    # Each column has its own letter, in capitals in the header.
    columns = {chr(ord("a") + n): shape for n, shape in enumerate(shapes)}
    row = {
        "_".join([letter.upper() * 3] * words): f"{letter * 4} " * count for letter, (words, count) in columns.items()
    }
    text = ip.Rows([row]).format()
    counts = Counter(text)
    blocks = text.count("\n\n") + 1
    assert max(map(len, text.splitlines())) <= 120
    for letter, (words, count) in columns.items():
        repeats = blocks if letter == "a" else 1
        assert (counts[letter.upper()], counts[letter]) == (3 * words * repeats, 4 * count * repeats)


def test_a_narrow_table_is_not_folded():
    rows = ip.Rows([{"rule": "wait", "mean_wait": 0.25}, {"rule": "sojourn", "mean_wait": None}])
    assert rows.format() == "rule     mean_wait\n-------  ---------\nwait          0.25\nsojourn          -"
