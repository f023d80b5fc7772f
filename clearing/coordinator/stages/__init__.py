"""The stages of a coalition's search, in their order. Schedules come first, and then tighter bounds.

Each stage has a file of its own, with its budgets and its stopping rules. `docs/method.md` explains the whole.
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
    # Where every member sends moves:
    ColumnGeneration(),
    Dive(),
    LocalSearch(),
    # Where some member sends whole solutions only, or the direct description:
    Relaxation(),
    ProximalSearch(),
    # Once every coalition has come this far:
    DualBound(),
    Tightening(),
]


def stage_index(search: CoalitionSearch) -> int:
    """Return the index in `STAGES` of the phase, such as column generation, at which a coalition's search resumes.

    It is 0 if `search` names no known phase, as when an earlier release of the software saved it.
    """
    names = [*(stage.name for stage in STAGES), "done"]
    return names.index(search.resume_at) if search.resume_at in names else 0
