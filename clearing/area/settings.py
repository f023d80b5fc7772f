"""Every budget of an area's responses. They are the area's own: the coordinator only says how deep to search."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """Counts of decisions are for 100 units over 24 periods, and grow with a larger area and with the depth."""

    # Known commitments
    reused: int = 6
    """Of earlier days or inputs, in a new set."""
    related: int = 5
    """A coalition's latest solutions, and as many of the coalitions most like it, are a source of moves."""

    # Columns at bus prices
    runners_up: int = 40
    runners_up_a_unit: float = 0.5
    """How many schedules that are nearly the best go with the best: so many, and so many more for each unit."""
    load_shares: tuple[float, ...] = (0.8, 1.0, 1.25)
    """The first prices say little, so the units also answer the merit orders for these shares of the load."""

    # Moves for the local search
    moves: int = 100
    moves_a_unit: int = 8
    """The most in a first batch for a coalition of two. Members of one of three or four each propose fewer."""
    moving_units: int = 80
    """Of a larger area, only those with the decisions that are cheapest to reverse propose moves."""
    favour: float = 0.2
    """A schedule that the unit has had in a known commitment is ranked at this share of its loss."""

    # The area's own MIP
    free_integers: int = 100
    nodes: int = 50
    """A search frees so many decisions, and has so many nodes at each depth."""
    bound_work: int = 300_000
    """Nodes times rows, for a bound from the whole MIP."""
    large_rows: int = 15_000
    """Past this, even the relaxation takes too long to solve whole."""
    restricted_steps: int = 5
    free_in_relaxation: int = 500
    """It is then approached in so many steps, each of which frees so many decisions."""
    dive_share: float = 0.4
    """One step of a dive sets on this share of the fractional decisions."""


SETTINGS = Settings()
