"""A stratified system in which all the strata of a name are filled or empty together."""

from collections.abc import Iterable

import numpy as np

from nsfd._analysis.common.ode_system import Mask, System
from nsfd._structure.flows import OUTSIDE


class ByFamily(System):
    """The first compartment of a family stands for it, as the end of a flow too. So to ask what
    each compartment sets going costs an evaluation for each name, and not for each stratum."""

    def __init__(self, system: System):
        vars(self).update(vars(system))
        assert self.structure.strata
        self.leaders = self.leaders.copy()
        for family in self.structure.strata.of_kind("compartment"):
            self.leaders[family.span] = family.first
        ends = np.append(self.leaders, OUTSIDE)
        self.sources, self.targets = ends[self.sources], ends[self.targets]

    def mask(self, indices: Iterable[int]) -> Mask:
        return super().mask(self.leaders[list(indices)])[self.leaders]
