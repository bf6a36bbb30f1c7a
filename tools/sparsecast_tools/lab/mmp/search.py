"""The encoder's decisions: prune a block's tree, then join leaves, for the least D + lambda * R."""

import math

from sparsecast_kernels.layout import Array

from .book import Surface
from .shapes import Leaves, Rect
from .syntax import Choices, Model, walk

_HOPELESS_BITS = 4
"""A leaf whose distortion is worth fewer bits than this is not worth cutting."""


class Search:
    def __init__(self, model: Model, plane: Array) -> None:
        self._model = model
        self._source = Surface(plane, 0)
        self._lambda = 0.0
        self._costs: dict[Rect, float] = {}

    def decide(self, block: Rect, lambda_: float) -> Choices:
        """`lambda_` is the squared error that a bit must save."""
        self._lambda = lambda_
        self._costs.clear()
        splits = set(self._prune(block, math.inf)[1])
        joins = self._join(block, splits) if self._model.tools.join else {}
        return Choices(frozenset(splits), joins, self._entry_for)

    def _entry_for(self, region: Rect) -> int:
        """Chooses as the region is written, since joins change what its neighbours are."""
        return self._model.shelf[region.shape].match(self._source, region, self._lambda)[0]

    def _match(self, rect: Rect, limit: float) -> tuple[int, float, int]:
        book = self._model.shelf[rect.shape]
        book.sort(self._model.canvas, rect)
        return book.match(self._source, rect, self._lambda, limit)

    def _prune(self, node: Rect, limit: float) -> tuple[float, list[Rect]]:
        """Returns the best subtree's cost and split nodes; infinite if it is not under `limit`.

        Its pixels are left on the canvas, where later nodes match their sides against them.
        """
        model = self._model
        lambda_ = self._lambda
        if limit <= 0:
            return math.inf, []
        divisible = node.shape != (1, 1)
        stay, cut = model.split_flags[node.shape].bits if divisible else (0, 0)
        entry, cost, distortion = self._match(node, limit - lambda_ * stay)
        whole = cost + lambda_ * stay if entry >= 0 else math.inf
        if divisible and (entry < 0 or distortion > _HOPELESS_BITS * lambda_):
            limit = min(limit, whole)
            total = lambda_ * cut
            splits = [node]
            for half in node.halves():
                more, inner = self._prune(half, limit - total)
                total = total + more
                splits = splits + inner
            if total < limit:
                return total, splits
        if entry >= 0:
            model.shelf[node.shape].paint(entry, model.canvas, node)
            self._costs[node] = cost
        return whole, []

    def _best_partner(
        self, leaf: Rect, free: Leaves, splits: set[Rect], limit: float
    ) -> tuple[float, Rect | None]:
        """Returns what `leaf` adds to the cost of its best partner, if that is under `limit`."""
        best = None
        for other in free.beside(leaf):
            if (union := other.union(leaf)) not in splits:
                apart, together = self._model.join_flags[union.shape].bits
                saved = self._costs[other] + self._lambda * (apart - together)
                entry, cost, _ = self._match(union, limit + saved)
                if entry >= 0:
                    limit = cost - saved
                    best = other
        return limit, best

    def _join(self, block: Rect, splits: set[Rect]) -> dict[Rect, Rect]:
        """Joins leaves in order. Then cuts one more time where a half would join with profit."""
        pairs = list[tuple[Rect, Rect]]()
        free = Leaves()
        leaves = walk(block, splits.__contains__)[0]
        for leaf in leaves:
            if other := self._best_partner(leaf, free, splits, self._costs[leaf])[1]:
                pairs.append((leaf, other))
                free.remove(other)
            else:
                free.add(leaf)
        for leaf in leaves:
            if leaf.shape != (1, 1) and leaf in free:
                pairs += self._recut(leaf, free, splits)
        return {max(pair): min(pair) for pair in pairs}

    def _recut(self, leaf: Rect, free: Leaves, splits: set[Rect]) -> list[tuple[Rect, Rect]]:
        halves = leaf.halves()
        flags = self._model.split_flags
        if not any(map(free.beside, halves)):
            return []
        stay, cut = flags[leaf.shape].bits
        left = self._costs[leaf] + self._lambda * (stay - cut - 2 * flags[halves[0].shape].bits[0])
        partners = {}
        for half in halves:
            entry, cost, _ = self._match(half, left)
            self._costs[half] = cost = cost if entry >= 0 else left
            cost, partners[half] = self._best_partner(half, free, splits, cost)
            left -= cost
            if left <= 0:
                return []
        free.remove(leaf)
        splits.add(leaf)
        for half, partner in partners.items():
            free.remove(partner) if partner else free.add(half)
        return [(half, partner) for half, partner in partners.items() if partner]
