"""The levels at which a population can drift, and what the sample's design does to a measurement at each."""

from itertools import pairwise

import numpy as np

from smallarea.core.arrays import TINY, Floats, Ints, group_sums, pairs
from smallarea.core.study import Study
from smallarea.numerics.effects import Level
from smallarea.survey.cells import area_cells
from smallarea.survey.smoothing import Smoother


class Tree:
    """Domains, their series over the periods, places, the groups that nest, and the whole."""

    def __init__(self, study: Study) -> None:
        domains = study.domains
        self.study, self.smoother = study, Smoother(study, area_cells(study), study.remainder_weight)
        self.levels: list[Ints] = [np.arange(len(domains.size))]  # (D,) each domain's node
        for nodes in (domains.series, domains.place, *domains.groups.values()):
            last = self.levels[-1]
            if 0 < nodes.max() < last.max() and Level.of_groups(last).lies_within(Level.of_groups(nodes)):
                self.levels.append(nodes)
        self.levels.append(np.zeros_like(self.levels[0]))
        self.parents = [upper[np.unique(lower, return_index=True)[1]] for lower, upper in pairwise(self.levels)]
        self.of_places = next(
            (at for at, nodes in enumerate(self.levels[:-1]) if nodes.max() == domains.place.max()), 0
        )
        # One table that serves every period has the same sampling error in each.
        repeated = study.population.lasting and domains.series.max() > 0
        self.of_table = int(repeated and domains.series.max() < self.levels[0].max())
        self._squares = [self._squared_weights(nodes) for nodes in self.levels]

    def design_effect(self, level: int, correlation: float) -> Floats:
        """On each parent of this level's nodes, from the units and the clusters that its children have in common."""
        own, joint = (
            (1 - correlation) * units + correlation * whole for units, whole in self._squares[level : level + 2]
        )
        effect = joint / np.maximum(group_sums(self.parents[level], own), TINY)
        periods = self.study.areas.periods
        if level == 0 and periods and self.study.sample.unit is None:
            # Units that recur unseen would look like drift, so a suspected panel is taken to have no new ones.
            effect *= len(periods.time) if self.study.design.unnamed_panel else periods.overlap().sum(axis=1).mean()
        return np.asarray(np.maximum(effect, 1))

    def _squared_weights(self, nodes: Ints) -> list[Floats]:
        """Each node's sum of its units' squared weights, and of its clusters'."""
        study, sample, count = self.study, self.study.sample, int(nodes.max()) + 1
        unit = np.arange(len(sample)) if sample.unit is None else sample.unit
        found = []
        for block in (unit, study.left_out_with):
            node, _, member = pairs(nodes[sample.area], block)
            found.append(group_sums(node, group_sums(member, study.remainder_weight) ** 2, count))
        return found
