"""Kriging from neighbourhoods: a fixed number of the nearest data, or those that matter.

The nearest data alone make a poor neighbourhood, since inside a hole they all lie on one side.
`krige` therefore walks the data's tree outwards from a block of targets. Each box that looks
small from there offers its nearest datum. If that would lower some target's variance, it is
taken and the box is opened; if not, the box is passed over. So every direction and distance is
tried, and the neighbourhood is dense only where the model makes that worth while.
"""

import math
from typing import NamedTuple

import numpy as np

from xgsg.kernels.compilation import inner_kernel, kernel
from xgsg.kernels.covariances import ZERO, Structure, covary, dot, extend, mapped_space, place
from xgsg.kernels.sparse_factor import LEAST_VARIANCE
from xgsg.kernels.tree import DEEPEST, Tree, nearest, separation

MOST_NEIGHBOURS = 1500
_LARGEST_BLOCK = 256
# A box looks small if its diagonal is less than this many times its distance.
_ANGLE = 1.0
# The walk ends this many times further out than the last datum that was worth taking.
_HORIZON = 4.0
_QUEUE = 2**14


class KrigingTask(NamedTuple):
    """What is to be kriged.

    Attributes
    ----------
    data, targets
        Trees of `positions` and `places` in a space where the correlation is isotropic.
    noise
        The variance of each datum's measurement error.
    values
        Sets of values at the data, of shape (data, sets).
    nugget
        The part of the field's unit variance that is uncorrelated.
    blur
        The distance, in the trees' space, within which noise hides the field's variation.
    worth
        A box of data is passed over if it could lower no variance by this share.
    """

    structure: Structure
    data: Tree
    positions: np.ndarray
    noise: np.ndarray
    values: np.ndarray
    targets: Tree
    places: np.ndarray
    nugget: float
    blur: float
    worth: float


class Neighbourhoods(NamedTuple):
    """What kriging finds.

    Attributes
    ----------
    means, variances
        At each target: a mean for each set of values, and the variance that is left.
    truncated
        Whether more than `MOST_NEIGHBOURS` data were worth taking.
    used
        For each datum, whether it is in some neighbourhood.
    """

    means: np.ndarray
    variances: np.ndarray
    truncated: np.ndarray
    used: np.ndarray

    @classmethod
    def blank(cls, problem: KrigingTask) -> "Neighbourhoods":
        """Return what is known before any datum is."""
        size, (total, sets) = len(problem.places), problem.values.shape
        variances = np.full(size, 1 + problem.structure.line)
        return cls(np.zeros((size, sets)), variances, np.zeros(size, bool), np.zeros(total, bool))


class _Block(NamedTuple):
    """The state of one block's kriging.

    Attributes
    ----------
    factor
        The transposed Cholesky factor of the chosen data, with reciprocals on its diagonal.
    crossed, whitened
        For each chosen datum, its covariances with the targets and its values, under that factor.
    mapped, own
        The chosen data and the targets, as `place` writes them.
    marks
        For each datum in the tree's order, the last block that tried it.
    keys, queue
        A heap of the boxes still to try, by squared distance.
    """

    factor: np.ndarray
    crossed: np.ndarray
    whitened: np.ndarray
    mapped: np.ndarray
    own: np.ndarray
    row: np.ndarray
    variances: np.ndarray
    chosen: np.ndarray
    marks: np.ndarray
    keys: np.ndarray
    queue: np.ndarray


def krige(problem: KrigingTask) -> Neighbourhoods:
    """Krige each target from the data that matter to it. The targets' leaves hold one place."""
    (total, sets), nodes = problem.values.shape, problem.targets.nodes
    most, rows = min(MOST_NEIGHBOURS, total) + 1, 2 + 3 * len(problem.structure.maps)
    room = max(_LARGEST_BLOCK, np.diff(nodes[nodes[:, 2] == 0, :2]).max())
    block = _Block(
        # An odd length keeps rows from falling on the same lines of the cache.
        factor=np.empty((most, most | 1)),
        crossed=np.empty((most, room | 1)),
        whitened=np.empty((most, sets)),
        mapped=np.empty((rows, most)),
        own=np.empty((rows, room)),
        row=np.empty(most),
        variances=np.empty(room),
        chosen=np.empty(most, np.int64),
        marks=np.full(total, -1),
        keys=np.empty(_QUEUE),
        queue=np.empty(_QUEUE, np.int64),
    )
    result = Neighbourhoods.blank(problem)
    for node in np.array_split(_blocks(problem), len(problem.places) // 2**16 + 1):
        # Returning to Python now and then lets an interrupt through.
        _krige_blocks(problem, node, block, result)
    return result


@kernel
def _blocks(problem: KrigingTask) -> np.ndarray:
    """Return the largest boxes of targets that span only a few data."""
    nodes, boxes = problem.targets.nodes, problem.targets.boxes
    blocks, count = np.empty(len(problem.places), np.int64), 0
    pending, height = np.zeros(DEEPEST, np.int64), 1
    marks, stack = np.zeros(len(problem.positions), np.int64), np.empty(DEEPEST, np.int64)
    found, squares, centre = np.empty(16, np.int64), np.empty(16), np.empty(3)
    while height:
        height -= 1
        node = pending[height]
        is_block = nodes[node, 2] == 0
        if not is_block and nodes[node, 1] - nodes[node, 0] <= _LARGEST_BLOCK:
            for axis in range(3):
                centre[axis] = (boxes[node, 0, axis] + boxes[node, 1, axis]) / 2
            near = nearest(
                problem.data, centre, found.size, marks, count + 1, found, squares, stack
            )
            is_block = _diagonal(boxes, node) / 4 <= max(squares[near - 1], problem.blur**2)
        if is_block:
            blocks[count] = node
            count += 1
        else:
            pending[height], pending[height + 1] = nodes[node, 2] + 1, nodes[node, 2]
            height += 2
    return blocks[:count]


@inner_kernel
def _diagonal(boxes: np.ndarray, node: int) -> float:
    """Return the square of a box's diagonal."""
    total = 0.0
    for axis in range(3):
        total += (boxes[node, 1, axis] - boxes[node, 0, axis]) ** 2
    return total


@inner_kernel
def _push(keys: np.ndarray, queue: np.ndarray, size: int, key: float, node: int) -> int:
    slot = size
    while slot and keys[(slot - 1) // 2] > key:
        keys[slot], queue[slot] = keys[(slot - 1) // 2], queue[(slot - 1) // 2]
        slot = (slot - 1) // 2
    keys[slot], queue[slot] = key, node
    return size + 1


@inner_kernel
def _drop_first(keys: np.ndarray, queue: np.ndarray, size: int) -> int:
    size, slot = size - 1, 0
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        child += child + 1 < size and keys[child + 1] < keys[child]
        if keys[child] >= keys[size]:
            break
        keys[slot], queue[slot], slot = keys[child], queue[child], child
    keys[slot], queue[slot] = keys[size], queue[size]
    return size


@inner_kernel
def _offer(data: Tree, node: int, box: np.ndarray, marks: np.ndarray, mark: int) -> int:
    """Return an untried datum from the leaf of a node that is nearest a box, or -1."""
    nodes, boxes, points = data.nodes, data.boxes, data.points
    while nodes[node, 2]:
        child = nodes[node, 2]
        node = child + np.int64(separation(boxes, child + 1, box) < separation(boxes, child, box))
    best, least = -1, np.inf
    for i in range(nodes[node, 0], nodes[node, 1]):
        square = 0.0
        for axis in range(3):
            square += (2 * points[i, axis] - box[0, axis] - box[1, axis]) ** 2
        if square < least and marks[i] != mark:
            best, least = i, square
    return best


@inner_kernel
def _subtract(out: np.ndarray, row: np.ndarray, rows: np.ndarray, count: int, size: int) -> None:
    """Take from the first `size` entries of `out` the product of `row` with `count` rows."""
    whole = count - count % 4
    for i in range(0, whole, 4):
        a, b, c, d = row[i], row[i + 1], row[i + 2], row[i + 3]
        for j in range(np.uint64(size)):
            out[j] -= a * rows[i, j] + b * rows[i + 1, j] + c * rows[i + 2, j] + d * rows[i + 3, j]
    for i in range(whole, count):
        for j in range(np.uint64(size)):
            out[j] -= row[i] * rows[i, j]


@inner_kernel
def _whiten(row: np.ndarray, factor: np.ndarray, count: int) -> None:
    """Solve in place with the transposed factor, four columns at a time."""
    for top in range(0, count, 4):
        bottom = min(top + 4, count)
        for i in range(top, bottom):
            for j in range(top, i):
                row[i] -= row[j] * factor[j, i]
            row[i] *= factor[i, i]
        if bottom < count:
            a, b, c, d = row[top], row[top + 1], row[top + 2], row[top + 3]
            for k in range(np.uint64(bottom), np.uint64(count)):
                first = a * factor[top, k] + b * factor[top + 1, k]
                row[k] -= first + c * factor[top + 2, k] + d * factor[top + 3, k]


@inner_kernel
def _try(problem: KrigingTask, block: _Block, datum: int, like: int, count: int, size: int) -> bool:
    """Take a datum if it is worth it, given that so many `like` it could average out its noise."""
    structure, row, crossed = problem.structure, block.row, block.crossed[count]
    place(structure, problem.positions[datum], block.mapped, count)
    covary(structure, block.mapped, count, block.mapped, ZERO, count, row)
    _whiten(row, block.factor, count)
    left = 1 + structure.line + problem.noise[datum] - dot(row, row, count)
    if not left > LEAST_VARIANCE:
        return False
    covary(structure, block.mapped, count, block.own, ZERO, size, crossed)
    _subtract(crossed, row, block.crossed, count, size)
    white = min(problem.noise[datum] + problem.nugget, left)
    needed, is_worth, variances = (
        problem.worth * (left - white + white / like),
        False,
        block.variances,
    )
    for t in range(np.uint64(size)):
        is_worth |= crossed[t] ** 2 > needed * max(variances[t], LEAST_VARIANCE)
    if is_worth:
        block.factor[count, count], block.chosen[count] = 1 / math.sqrt(left), datum
        for i in range(count):
            block.factor[i, count] = row[i]
        for t in range(np.uint64(size)):
            crossed[t] *= block.factor[count, count]
            variances[t] -= crossed[t] ** 2
    return is_worth


@inner_kernel
def _gather(problem: KrigingTask, block: _Block, mark: int, size: int) -> int:
    """Choose a block's data, from the nearest boxes outwards; return how many."""
    data, box, keys, queue = problem.data, problem.targets.boxes[mark], block.keys, block.queue
    nodes, width = data.nodes, _diagonal(problem.targets.boxes, mark)
    count, waiting, horizon = ZERO, ZERO + 1, np.inf
    keys[0], queue[0] = 0.0, 0
    while waiting and keys[0] <= horizon and count < min(MOST_NEIGHBOURS, len(block.marks)):
        node, square = queue[0], keys[0]
        waiting, child = _drop_first(keys, queue, waiting), nodes[node, 2]
        is_small, is_open = _diagonal(data.boxes, node) < _ANGLE**2 * square, True
        if is_small or not child:
            tried = _offer(data, node, box, block.marks, mark)
            if tried >= 0:
                block.marks[tried] = mark
                like = nodes[node, 1] - nodes[node, 0]
                if _try(problem, block, data.order[tried], like, count, size):
                    count += 1
                    horizon = _HORIZON**2 * (square + width + _diagonal(data.boxes, node))
                elif is_small:
                    is_open = False
            is_open &= tried >= 0 or child > 0
        if is_open and waiting + 2 <= _QUEUE:
            for each in range(child, child + 2) if child else range(node, node + 1):
                waiting = _push(keys, queue, waiting, separation(data.boxes, each, box), each)
    return count


@kernel
def _krige_blocks(
    problem: KrigingTask, blocks: np.ndarray, block: _Block, result: Neighbourhoods
) -> None:
    nodes, whitened, row = problem.targets.nodes, block.whitened, block.row
    sets = problem.values.shape[1]
    for node in blocks:
        members = problem.targets.order[nodes[node, 0] : nodes[node, 1]]
        for t in range(members.size):
            place(problem.structure, problem.places[members[t]], block.own, t)
            block.variances[t] = result.variances[members[t]]
        count = _gather(problem, block, node, members.size)
        for i in range(count):
            result.used[block.chosen[i]] = True
            for j in range(i):
                row[j] = block.factor[j, i]
            for each in range(sets):
                whitened[i, each] = problem.values[block.chosen[i], each]
            _subtract(whitened[i], row, whitened, i, sets)
            for each in range(sets):
                whitened[i, each] *= block.factor[i, i]
        for t in range(members.size):
            for i in range(count):
                row[i] = -block.crossed[i, t]
            _subtract(result.means[members[t]], row, whitened, count, sets)
            result.variances[members[t]] = block.variances[t]
            result.truncated[members[t]] = count == MOST_NEIGHBOURS


@kernel
def krige_from_nearest(problem: KrigingTask, count: int, result: Neighbourhoods) -> bool:
    """Krige each target from its `count` nearest data. Tell whether any system was singular."""
    structure, data, sets = problem.structure, problem.data, problem.values.shape[1]
    marks, stack = np.zeros(len(data.order), np.int64), np.empty(DEEPEST, np.int64)
    found, squares = np.empty(count, np.int64), np.empty(count)
    factor, mapped = np.empty((count + 1, count + 1)), mapped_space(structure, count + 1)
    is_singular = False
    for t in range(len(problem.places)):
        target = problem.targets.order[t]
        nearest(data, problem.targets.points[t], count, marks, t + 1, found, squares, stack)
        for i in range(count):
            found[i] = data.order[found[i]]
            place(structure, problem.positions[found[i]], mapped, i)
            covary(structure, mapped, i, mapped, ZERO, i + 1, factor[i])
            factor[i, i] += problem.noise[found[i]]
        place(structure, problem.places[target], mapped, count)
        covary(structure, mapped, count, mapped, ZERO, count + 1, factor[count])
        extend(factor, ZERO, count + 1, LEAST_VARIANCE)
        result.variances[target] -= dot(factor[count], factor[count], count)
        for i in range(count - 1, -1, -1):
            weight = factor[count, i] * factor[i, i]
            result.used[found[i]], is_singular = True, is_singular or not factor[i, i]
            for j in range(np.uint64(i)):
                factor[count, j] -= weight * factor[i, j]
            for each in range(sets):
                result.means[target, each] += weight * problem.values[found[i], each]
    return is_singular
