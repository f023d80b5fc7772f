"""Lists the stages (phases) of a coalition's search in order: first those that find schedules, then lower bounds.

Start with `base.py`. Each stage has a file of its own, with its work limits and stopping rules. `docs/method.md`
explains the whole.
"""

from clearing.coordinator.stages.base import Stage
from clearing.coordinator.stages.columns import ColumnGeneration
from clearing.coordinator.stages.dive import Dive
from clearing.coordinator.stages.dual_bound import DualBound
from clearing.coordinator.stages.local_search import LocalSearch
from clearing.coordinator.stages.proximal import ProximalSearch
from clearing.coordinator.stages.relaxation import Relaxation
from clearing.coordinator.stages.tightening import Tightening
from clearing.market.search import CoalitionSearch

STAGES: list[Stage] = [
    # Where every area proposes schedules for single units:
    ColumnGeneration(),
    Dive(),
    LocalSearch(),
    # Where some area sends only complete UC solutions, or only Benders cuts:
    Relaxation(),
    ProximalSearch(),
    # Once every coalition has come this far:
    DualBound(),
    Tightening(),
]


def stage_index(search: CoalitionSearch) -> int:
    """Return the index of the method, such as column generation, at which a coalition's optimisation resumes.

    The methods run in a fixed order. If `search` names an unknown method, the index is 0.
    """
    names = [*(stage.name for stage in STAGES), "done"]
    # A search that an earlier release of the software saved may name a method that no longer exists.
    return names.index(search.resume_at) if search.resume_at in names else 0
