"""What an area shows the coordinator for a season in which it may have energy budgets."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from clearing.market.arrays import Floats, Matrix
from clearing.market.submission import Coupling, DispatchProblem, Moves, UcSolution


@dataclass(frozen=True, eq=False)
class DaySet:
    """This holds an area's UC solutions and dispatch LP for one day, and how much of its energy budgets they use.

    An energy budget caps a plant's output over a season of many days, as for a hydro reservoir.
    """

    coupling: Coupling
    dispatch: DispatchProblem
    solutions: tuple[UcSolution, ...]
    committed_mwh: Floats
    """This is the MWh of each seasonal energy budget (columns) that each UC solution (rows) uses at minimum output."""
    mwh: Matrix
    """This matrix maps the dispatch LP's variables to the MWh that they use of each plant's seasonal energy budget."""
    moves: Moves | None = None
    """These are alternative on/off schedules for single units, each given as a change to the day's one UC solution.

    Each adds a row to `committed_mwh`: the use of the energy budgets if only that change is made.
    """


@dataclass(frozen=True, eq=False)
class SeasonSet:
    """This holds an area's UC solutions for several days, and the MWh limits that link them, as for hydro."""

    days: Mapping[date, DaySet]
    budgets_mwh: Floats
