"""Sparse forward differentiation through a graph, as a list of products to add.

Each node has a *tangent* for each column of the Jacobian that it depends on. By the chain rule,

    tangent[node, column] = sum over its operands of  partial derivative * tangent[operand, column]

Which terms there are does not depend on the values, so it is worked out once.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..symbolic.arrays import Ints, ranges


class Edges(NamedTuple):
    """One entry for each partial derivative of a node `user` by one of its operands."""

    user: Ints
    operand: Ints
    factor: Ints
    """A number for the partial derivative."""
    level: Ints
    """That of the user. An operand's own edges have a lower one."""


class Tangents(NamedTuple):
    """The tangents are numbered: first one for each seed, and then those of the other nodes."""

    terms: Any
    """A row (tangent, factor, operand's tangent) for each term, in an order of evaluation."""
    column: Ints
    """Of each tangent."""
    first: Ints
    """The first tangent of each node. Its others follow, by increasing column."""
    number: Ints
    """How many each node has."""


def tangents_of(edges: Edges, seeds: Ints, seed_columns: Ints, node_count: int) -> Tangents:
    """The tangents of all nodes, if each node of `seeds` has one, in the given column."""
    first, count = np.zeros(node_count, np.int64), np.zeros(node_count, np.int64)
    first[seeds], count[seeds] = np.arange(len(seeds)), 1
    column, total, columns = seed_columns.copy(), len(seeds), seed_columns.max(initial=0) + 1

    order = np.argsort(edges.level, kind="stable")
    users, operands, factors, levels = (array[order] for array in edges)
    terms = [np.empty((0, 3), np.int32)]
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(levels)) + 1).tolist(), len(levels)]):
        operand = operands[start:stop]
        lengths = count[operand]
        source = ranges(first[operand], lengths)
        if not len(source):
            continue
        keys = np.repeat(users[start:stop], lengths) * columns + column[source]
        distinct, target = np.unique(keys, return_inverse=True)
        factor = np.repeat(factors[start:stop], lengths)
        terms.append(np.column_stack([total + target, factor, source]).astype(np.int32))

        user, new_columns = np.divmod(distinct, columns)
        first[user[::-1]] = np.arange(total, total + len(user))[::-1]  # the lowest is written last
        np.add.at(count, user, 1)
        if total + len(user) > len(column):
            column = np.resize(column, 2 * (total + len(user)))
        column[total : total + len(user)] = new_columns
        total += len(user)
    return Tangents(np.concatenate(terms), column[:total], first, count)
