"""The trees of a truncated regular vine, and its pair copulas fitted tree by tree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xwindgen.coupling.pairs import Pair, are_dependent, as_pair, choose, library

TREES = 6  # deeper ones are independent, as in Pereira (2017)


@dataclass(frozen=True)
class Structure:
    """Edge `e` of tree `t` joins ``order[e]`` and ``partner[t, e]``, given ``partner[:t, e]``.

    Sites count from 0. Each tree has one edge fewer than the last, and zeros pad `partner`.
    """

    order: np.ndarray
    partner: np.ndarray

    @classmethod
    def select(cls, sample: np.ndarray) -> Self:
        """Dissmann's maximum spanning trees of Kendall's tau, for probabilities (draw, site)."""
        size, vines = sample.shape[1], library()
        partner = np.zeros((count_trees(size), size), np.int32)
        if size == 1:
            return cls(np.zeros(1, np.int32), partner)
        # Noise in the gaps steers the trees to pairs of sites that were observed together.
        filled = np.where(np.isnan(sample), np.random.default_rng(0).random(sample.shape), sample)
        controls = vines.FitControlsVinecop(
            family_set=[vines.BicopFamily.gaussian],
            parametric_method="itau",
            trunc_lvl=len(partner),
        )
        vine = vines.Vinecop.from_data(filled, controls)
        for tree, row in enumerate(partner):
            row[: size - 1 - tree] = vine.matrix[tree, : size - 1 - tree] - 1
        return cls(np.array(vine.order, np.int32) - 1, partner)

    def edges(self, tree: int) -> Iterator[tuple[int, int, frozenset[int]]]:
        """The two sites of each edge, and the sites that it is conditioned on."""
        for edge in range(len(self.order) - 1 - tree):
            *given, second = self.partner[: tree + 1, edge].tolist()
            yield int(self.order[edge]), second, frozenset(given)

    def check(self) -> None:
        """Raise ValueError unless the trees are those of a regular vine."""
        sites = np.arange(len(self.order))
        valid = np.array_equal(np.sort(self.order), sites)
        valid &= bool(np.isin(self.partner, sites).all())
        known = {(site, frozenset[int]()) for site in sites.tolist()}
        for tree in range(len(self.partner) if valid else 0):
            for edge, (first, second, given) in enumerate(self.edges(tree)):
                valid &= second in self.order[edge + 1 :] and second not in given
                valid &= {(first, given), (second, given)} <= known
                known |= {(first, given | {second}), (second, given | {first})}
        if not valid:
            raise ValueError("'vine_order' and 'vine_partner' do not form a regular vine")

    def fit(self, sample: np.ndarray, first_tree: Sequence[Pair] | None = None) -> np.ndarray:
        """Pairs (tree, edge, field) for probabilities (draw, site), unless they are given."""
        pairs = np.zeros((*self.partner.shape, len(Pair._fields)))
        known = {(site, frozenset[int]()): column for site, column in enumerate(sample.T)}
        for tree in range(len(self.partner)):
            for edge, (first, second, given) in enumerate(self.edges(tree)):
                both = known[first, given], known[second, given]
                if tree == 0 and first_tree is not None:
                    pair = first_tree[edge]
                else:
                    pair = choose(*both) if are_dependent(*both) else Pair()
                pairs[tree, edge] = pair
                conditioned = pair.condition(*both)
                known[first, given | {second}], known[second, given | {first}] = conditioned
        return pairs

    def build(self, pairs: np.ndarray) -> Any:
        """The pyvinecopulib ``Vinecop`` with `pairs` (tree, edge, field)."""
        size = len(self.order)
        matrix = np.zeros((size, size), np.uint64, order="F")
        matrix[np.arange(size)[::-1], np.arange(size)] = self.order + 1
        copulas = []
        for tree in range(min(len(self.partner), size - 1)):
            count = size - 1 - tree
            matrix[tree, :count] = self.partner[tree, :count] + 1
            copulas.append([as_pair(fields).build() for fields in pairs[tree, :count]])
        return library().Vinecop.from_structure(matrix=matrix, pair_copulas=copulas)


def count_trees(sites: int) -> int:
    """How many are stored. A lone site keeps an empty one, as a dimension cannot be empty."""
    return max(min(sites - 1, TREES), 1)
