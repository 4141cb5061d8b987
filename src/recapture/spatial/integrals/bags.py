"""Tells bags apart. A bag has a label, and holds some items in no order, perhaps repeatedly."""

from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.compile import bare, inlined, kernel

LABEL, FIRST, END = range(3)  # fields of a bag, which holds the items from FIRST up to END


class Kinds(NamedTuple):
    """Kinds of bag and of item are numbered in order of appearance.

    Kind j of bag has the entries of `member` and `times` from `start[j]` up to `start[j + 1]`. The
    first is its label, once, and the others are kinds of item.
    """

    of_bag: Array
    first_bag: Array
    first_item: Array
    start: Array
    member: Array
    times: Array


def kinds_of(bags: Array, items: Array) -> Kinds:
    """`items` has a row for each, of 8-byte numbers. Two are equal if their bits are."""
    size = len(bags) + len(items) + 1
    held = int((bags[:, END] - bags[:, FIRST]).sum())
    found = np.zeros((7, max(size, len(bags) + held + 1)), np.int64)
    tables = np.full((2, 2 << size.bit_length()), -1)
    n, m, end = _sort_out(bags, items.view(np.int64), tables, found)
    return Kinds(
        found[0, : len(bags)], found[1, :n], found[2, :m], found[3, : n + 1], *found[4:6, :end]
    )


@inlined
def _scrambled(number: int) -> int:
    bits = np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93)
    return int(np.int64((bits ^ bits >> np.uint64(32)) >> np.uint64(24)))


@inlined
def _item_kind(items: Array, i: int, table: Array, first_item: Array, kinds: int) -> int:
    """`kinds`, the number so far, if it is new."""
    at = 0
    for field in range(items.shape[1]):
        at = _scrambled(at ^ items[i, field])
    while True:
        at = (at + 1) & (len(table) - 1)
        if table[at] < 0:
            table[at], first_item[kinds] = kinds, i
        is_same = True
        for field in range(items.shape[1]):
            is_same &= items[first_item[table[at]], field] == items[i, field]
        if is_same:
            return int(table[at])


@bare
@kernel
def _sort_out(bags: Array, items: Array, tables: Array, found: Array) -> tuple[int, int, int]:
    """Fill the rows of `found` as those of `Kinds`. Returns the kinds of each, and the entries."""
    start, member, times, counts, table = found[3], found[4], found[5], found[6], tables[0]
    n = m = 0
    for bag in range(bags.shape[0]):
        first = start[n]
        end, member[first], times[first] = first + 1, bags[bag, LABEL], 1
        at = _scrambled(~bags[bag, LABEL])
        for i in range(bags[bag, FIRST], bags[bag, END]):
            item = _item_kind(items, i, tables[1], found[2], m)
            if not counts[item]:
                member[end], end = item, end + 1
            m, at = max(m, item + 1), at + _scrambled(item + 1)
            counts[item] += 1
        is_same = False
        while not is_same:
            at = (at + 1) & (len(table) - 1)
            if table[at] < 0:
                table[at], found[1, n], start[n + 1], n = n, bag, end, n + 1
                for j in range(first + 1, end):
                    times[j] = counts[member[j]]
            own, stop = start[table[at]], start[table[at] + 1]
            is_same = stop - own == end - first and member[own] == member[first]
            for j in range(own + 1, stop):
                is_same &= counts[member[j]] == times[j]
        found[0, bag] = table[at]
        for j in range(first + 1, end):
            counts[member[j]] = 0
    return n, m, start[n]
