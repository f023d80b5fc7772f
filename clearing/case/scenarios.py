"""This module reads a case's scenarios (named variants of it), and checks that each can be studied over many days."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from clearing.case.reading import BUDGETS_UNUSED, Case, read_case
from clearing.case.tables.names import suggestion
from clearing.case.tables.series_overlay import matches, scale_factor
from clearing.case.tables.sources import SCENARIO_FILE, SETTINGS_FILE, ChangedSource, Folder, ScenarioTables, Source
from clearing.market.errors import Fault, InputError

BASE = "base"
"""This is the scenario name that is reserved for the unchanged case."""
_FIXED_KEYS = ("currency", "timezone", "period_minutes")
_LARGEST_COST = 1e18


@dataclass(frozen=True, eq=False)
class Scenario:
    """A scenario is a named variant of a case, such as one with a new tie line. `case` has the changes applied.

    `cost` is what the change costs over the time that is studied, if that is given.
    """

    name: str
    case: Case
    cost: float | None = None


def read_scenarios(case: Case, source: Source, names: Sequence[str] | None = None) -> list[Scenario]:
    """Read and return the scenarios (what-if variants) of `case` that are in `names`, or all of them if that is None.

    `source` is where `case` was read from. A scenario does not repeat the warnings of `case`.
    """
    found, faults = [], list[Fault]()
    for name in dict.fromkeys(case.scenarios if names is None else (name for name in names if name != BASE)):
        try:
            if name not in case.scenarios:
                known = f"; it has {', '.join(case.scenarios)}" if case.scenarios else ""
                raise InputError(f"the case has no folder scenarios/{name}{suggestion(name, case.scenarios) or known}")
            found.append(_read_scenario(case, source, name))
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(faults)
    return found


def study_faults(case: Case) -> Iterator[Fault]:
    """Yield the input errors that would stop a planning study, which sums the results of the days in `days.csv`.

    One is a listed day that an area's time series lacks. The other is a seasonal energy budget with no `days.csv`.
    """
    for each in case.weighted_days:
        members = (case.areas[name] for name in case.market.with_members_of(each.day).areas if name in case.areas)
        if lacking := [area.series.file for area in members if area.series.gap_faults(case.market, each.day)]:
            others = f" and {len(lacking) - 1} more" if lacking[1:] else ""
            cause = f"some or all of this day's periods are missing from {lacking[0]}{others}"
            yield Fault(cause, *each.place, each.day.isoformat(), "day")
    for budget in (budget for area in case.areas.values() for budget in area.budgets if not case.weighted_days):
        cause = f"'{budget.season}' is not a season, since the case has no days.csv"
        yield Fault(cause, *budget.place, budget.asset, "season")


def _read_scenario(base: Case, source: Source, name: str) -> Scenario:
    """Read and check the scenario `name`, which is a set of changes to the input case `base`.

    `source` holds the tables from which `base` was read.
    """
    own, folder = base.scenarios[name], f"scenarios/{name}/"
    try:
        if name == BASE:
            raise InputError(Fault(f"'{BASE}' is the name of the case itself; rename the folder", ""))
        terms, settings = (own.read_toml(file) or {} for file in (SCENARIO_FILE, SETTINGS_FILE))
        cost, scale = _read_terms(terms)
        if faults := list(_layout_faults(source, own, settings)):
            raise InputError(faults)
    except InputError as error:
        raise InputError(replace(each, file=f"{folder}{each.file}") for each in error.faults) from None
    try:
        case = read_case(ChangedSource(source, own, folder, _merge_settings(source.settings(), settings), scale))
    except InputError as error:
        raise InputError(name_scenario(each, name) for each in error.faults) from None
    new = [name_scenario(each, name) for each in study_faults(case) if each not in set(study_faults(base))]
    if faults := [*new, *_unmatched_patterns(case, scale, folder + SCENARIO_FILE)]:
        raise InputError(faults)
    warnings = tuple(each for each in case.warnings if each not in (*base.warnings, BUDGETS_UNUSED))
    _share_series(case, base)
    return Scenario(name, replace(_scale_budgets(case, scale), warnings=warnings), cost)


def _read_terms(terms: Mapping[str, object]) -> tuple[float | None, dict[str, float]]:
    """Check the keys of `scenario.toml`, and return the scenario's cost, if given, and its scaling factors.

    The factors are keyed by patterns such as `*/*.inflow_mw`, which select the time series columns to multiply.
    """
    faults, known = [], ("cost", "scale")

    def read_number(key: str, value: object) -> float:
        if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value <= _LARGEST_COST:
            return float(value)
        hint = '; put a pattern in quotes, as "*/*.inflow_mw" = 0.7' if isinstance(value, Mapping) else ""
        faults.append(Fault(f"is {value!r:.60}; it must be a number of 0 or more{hint}", SCENARIO_FILE, name=key))
        return 1.0

    for key in sorted(terms.keys() - set(known)):
        cause = f"is unknown{suggestion(key, known) or '; the file has cost, and patterns under [scale]'}"
        faults.append(Fault(cause, SCENARIO_FILE, name=f"key {key}"))
    cost, scale = read_number("key cost", terms["cost"]) if "cost" in terms else None, terms.get("scale", {})
    if not isinstance(scale, Mapping):
        faults.append(Fault('must be a table [scale], as of "*/*.inflow_mw" = 0.7', SCENARIO_FILE, name="key scale"))
        scale = {}
    factors = {pattern: read_number(f'key scale."{pattern}"', factor) for pattern, factor in scale.items()}
    if faults:
        raise InputError(faults)
    return cost, factors


def _layout_faults(base: Source, own: Folder | ScenarioTables, settings: Mapping[str, object]) -> Iterator[Fault]:
    """Yield an error for each unknown or misplaced area folder in a scenario (a variant of a case).

    A change to a setting that must stay fixed is an error too. `base` holds the case's files, and `own` the scenario's.
    `settings` is the scenario's `market.toml`.
    """
    areas = base.areas()
    for area in sorted(set(own.areas()) - set(areas)):
        hint = suggestion(area, areas) or "; put a new member in the case with no tie, and its ties in the scenario"
        yield Fault(f"the case has no such area{hint}", f"areas/{area}")
    for area in (area for area in areas if isinstance(own, Folder) and (own.path / area).is_dir()):
        yield Fault(f"would be ignored; move it to areas/{area}", area)
    for key in (key for key in _FIXED_KEYS if settings.get(key, usual := base.settings().get(key)) != usual):
        yield Fault(
            "must be the same as in the case, so that the two can be compared", SETTINGS_FILE, name=f"key {key}"
        )


def _merge_settings(base: Mapping[str, object], changes: Mapping[str, object]) -> dict[str, object]:
    """Return the case's settings with a scenario's changes applied, inside nested tables too."""
    merged = dict(base)
    for key, new in changes.items():
        old = base.get(key)
        merged[key] = _merge_settings(old, new) if isinstance(old, Mapping) and isinstance(new, Mapping) else new
    return merged


def name_scenario(fault: Fault, name: str) -> Fault:
    """Return the input error with `in scenario <name>:` before its message, unless it cites a scenario's own file."""
    if (fault.file or "").startswith("scenarios/"):
        return fault
    return replace(fault, cause=f"in scenario {name}: {fault.cause}")


def _unmatched_patterns(case: Case, scale: Mapping[str, float], file: str) -> Iterator[Fault]:
    """Yield an error for each of a scenario's scaling patterns that matches no time series column or energy budget."""
    columns = [
        (name, column)
        for name, area in case.areas.items()
        for column in (*area.series.columns, *(f"{each.asset}.energy_mwh" for each in area.budgets))
        if not column.endswith(".must_run")
    ]
    for pattern in scale:
        if not any(matches(pattern, *column) for column in columns):
            hint = suggestion(pattern, map("/".join, columns))
            yield Fault(f"matches no <area>/<column> of the series{hint}", file, name=f'key scale."{pattern}"')


def _share_series(case: Case, base: Case) -> None:
    """Save memory by letting a scenario's `case` reuse the arrays of the `base` case for identical time series."""
    for name, area in case.areas.items():
        for column, values in base.areas[name].series.columns.items():
            if np.array_equal(values, area.series.columns[column], equal_nan=True):
                area.series.columns[column] = values


def _scale_budgets(case: Case, scale: Mapping[str, float]) -> Case:
    """Return the case with its assets' seasonal energy limits (budgets) multiplied by a scenario's factors.

    `scale` maps wildcard patterns to factors. A factor applies if its pattern matches `<area>/<asset>.energy_mwh`.
    """
    areas = {}
    for name, area in case.areas.items():
        factors = (scale_factor(scale, name, f"{each.asset}.energy_mwh") for each in area.budgets)
        budgets = (
            replace(each, energy_mwh=each.energy_mwh * by) for each, by in zip(area.budgets, factors, strict=True)
        )
        areas[name] = replace(area, budgets=tuple(budgets))
    return replace(case, areas=areas)
