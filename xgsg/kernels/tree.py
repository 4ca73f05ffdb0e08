"""A k-d tree that kernels can search, passing over points that they have marked."""

from typing import NamedTuple

import numpy as np

from xgsg.kernels.compilation import inlined_kernel, inner_kernel, strict_kernel

# Halving a box cannot go on for longer than this with positions rounded to 2^-20 of a cell.
DEEPEST = 256


class Tree(NamedTuple):
    """Points sorted into nested boxes.

    Attributes
    ----------
    points, order
        The (n, 3) positions in the tree's order, and the index that each had before.
    nodes
        For each box: its first point, the end of its points, and its first child or else 0. The
        second child follows the first.
    boxes
        The least and the greatest corner of each.
    """

    points: np.ndarray
    order: np.ndarray
    nodes: np.ndarray
    boxes: np.ndarray


def build(points: np.ndarray, leaf: int = 8) -> Tree:
    """Halve the points' box along its longest side until at most `leaf` points are left."""
    points, order = np.array(points, float, order="C"), np.arange(len(points))
    room = min(8 * len(points) // leaf + 64, 2 * len(points) + 1)
    nodes, boxes = np.zeros((room, 3), np.int64), np.empty((room, 2, 3))
    nodes[0, 1], done, count = len(points), 0, 1
    while True:
        done, count = _grow(points, order, nodes, boxes, done, count, leaf)
        if done == count:
            return Tree(points, order, nodes[:count].copy(), boxes[:count].copy())
        nodes = np.concatenate([nodes, np.zeros_like(nodes)])
        boxes = np.concatenate([boxes, np.empty_like(boxes)])


@strict_kernel
def _grow(
    points: np.ndarray,
    order: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    done: int,
    count: int,
    leaf: int,
) -> tuple[int, int]:
    """Split the boxes from `done` on, until all are small or there is no room for more."""
    while done < count and count + 2 <= len(nodes):
        start, stop, axis, longest = nodes[done, 0], nodes[done, 1], 0, 0.0
        for side in range(3):
            low, high = np.inf, -np.inf
            for i in range(start, stop):
                low, high = min(low, points[i, side]), max(high, points[i, side])
            boxes[done, 0, side], boxes[done, 1, side] = low, high
            if high - low > longest:
                axis, longest = side, high - low
        if stop - start > leaf and longest > 0:
            middle, cut = boxes[done, 0, axis] + longest / 2, start
            for i in range(start, stop):
                if points[i, axis] < middle:
                    order[i], order[cut] = order[cut], order[i]
                    for side in range(3):
                        points[i, side], points[cut, side] = points[cut, side], points[i, side]
                    cut += 1
            if cut > start:
                nodes[done, 2], nodes[count, 0], nodes[count, 1] = count, start, cut
                nodes[count + 1, 0], nodes[count + 1, 1] = cut, stop
                count += 2
        done += 1
    return done, count


def groups(tree: Tree, most: int) -> list[np.ndarray]:
    """Return the indices of compact groups of at most so many points."""
    found, pending = [], [0]
    while pending:
        start, stop, child = tree.nodes[pending.pop()]
        if child and stop - start > most:
            pending += [child + 1, child]
        else:
            found.append(np.sort(tree.order[start:stop]))
    return found


@inlined_kernel
def _gap(boxes: np.ndarray, node: int, x: float, y: float, z: float) -> float:
    """Return the squared distance from a place to a box."""
    a = max(boxes[node, 0, 0] - x, x - boxes[node, 1, 0], 0.0)
    b = max(boxes[node, 0, 1] - y, y - boxes[node, 1, 1], 0.0)
    c = max(boxes[node, 0, 2] - z, z - boxes[node, 1, 2], 0.0)
    return a * a + b * b + c * c


@inlined_kernel
def separation(boxes: np.ndarray, node: int, other: np.ndarray) -> float:
    """Return the squared distance between a box of a tree and another."""
    total = 0.0
    for axis in range(3):
        below, above = boxes[node, 0, axis] - other[1, axis], other[0, axis] - boxes[node, 1, axis]
        total += max(below, above, 0.0) ** 2
    return total


@inner_kernel
def nearest(
    tree: Tree,
    place: np.ndarray,
    wanted: int,
    marks: np.ndarray,
    limit: int,
    found: np.ndarray,
    squares: np.ndarray,
    stack: np.ndarray,
) -> int:
    """Find the `wanted` nearest points whose marks are below `limit`; return how many there are.

    Marks, and the indices written to `found`, are in the tree's order. `squares` gets the squared
    distances, the least first. `stack` is work space for `DEEPEST` integers.
    """
    points, nodes, boxes = tree.points, tree.nodes, tree.boxes
    x, y, z = place[0], place[1], place[2]
    count, height, worst = 0, 1, np.inf
    stack[0] = 0
    while height:
        height -= 1
        node = stack[height]
        if _gap(boxes, node, x, y, z) >= worst:
            continue
        while nodes[node, 2]:
            child = nodes[node, 2]
            second = np.int64(_gap(boxes, child + 1, x, y, z) < _gap(boxes, child, x, y, z))
            node, stack[height] = child + second, child + 1 - second
            height += 1
        for i in range(nodes[node, 0], nodes[node, 1]):
            square = (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2
            if square < worst and marks[i] < limit:
                slot = min(count, wanted - 1)
                while slot and squares[slot - 1] > square:
                    squares[slot], found[slot] = squares[slot - 1], found[slot - 1]
                    slot -= 1
                squares[slot], found[slot] = square, i
                count = min(count + 1, wanted)
                if count == wanted:
                    worst = squares[count - 1]
    return count


@strict_kernel
def nearest_before(
    tree: Tree, ranks: np.ndarray, places: np.ndarray, limits: np.ndarray, wanted: int
) -> np.ndarray:
    """Return for each place the nearest points with ranks below its limit, padded with -1."""
    neighbours = np.full((len(places), wanted), -1, np.int32)
    found, squares = np.empty(wanted, np.int64), np.empty(wanted)
    marks, stack = np.empty(ranks.size, np.int64), np.empty(DEEPEST, np.int64)
    for i in range(ranks.size):
        marks[i] = ranks[tree.order[i]]
    for i in range(len(places)):
        for k in range(nearest(tree, places[i], wanted, marks, limits[i], found, squares, stack)):
            neighbours[i, k] = tree.order[found[k]]
    return neighbours


@strict_kernel
def distance_weighted(
    tree: Tree, values: np.ndarray, places: np.ndarray, near: float, power: int
) -> np.ndarray:
    """Return the sums of (points, columns) values, each over (1 + (distance / near)^2)^power.

    A box that is further away than it is wide counts as one point (Barnes and Hut's rule).
    """
    nodes, boxes, width = tree.nodes, tree.boxes, values.shape[1]
    totals, sums = np.zeros((len(nodes), width)), np.zeros((len(places), width))
    for node in range(len(nodes) - 1, -1, -1):
        child = nodes[node, 2]
        for column in range(width):
            if child:
                totals[node, column] = totals[child, column] + totals[child + 1, column]
            for i in range(nodes[node, 0], 0 if child else nodes[node, 1]):
                totals[node, column] += values[tree.order[i], column]
    stack = np.empty(DEEPEST, np.int64)
    for row in range(len(places)):
        height, stack[0] = 1, 0
        while height:
            height -= 1
            node, square, diagonal = stack[height], 0.0, 0.0
            for axis in range(3):
                square += (
                    (boxes[node, 0, axis] + boxes[node, 1, axis]) / 2 - places[row, axis]
                ) ** 2
                diagonal += (boxes[node, 1, axis] - boxes[node, 0, axis]) ** 2
            if 2 * diagonal < square:
                weight = (1 + square / near**2) ** -power
                for column in range(width):
                    sums[row, column] += weight * totals[node, column]
            elif nodes[node, 2]:
                stack[height], stack[height + 1] = nodes[node, 2], nodes[node, 2] + 1
                height += 2
            else:
                for i in range(nodes[node, 0], nodes[node, 1]):
                    square = 0.0
                    for axis in range(3):
                        square += (tree.points[i, axis] - places[row, axis]) ** 2
                    weight = (1 + square / near**2) ** -power
                    for column in range(width):
                        sums[row, column] += weight * values[tree.order[i], column]
    return sums
