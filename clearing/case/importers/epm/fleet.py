"""This module lists an EPM model's generators and storage, fills in their defaults, and says which are in service."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

from clearing.case.importers.epm.files import Entry, Inputs, Parameter, fold_label

_EXISTING, _COMMITTED, _CANDIDATE = 1, 2, 3


@dataclass(frozen=True, eq=False)
class Asset:
    """This is one generator or storage in the input of EPM, the World Bank's planning model.

    `table` names the EPM table that lists it: `pGenDataInput` or `pStorageDataInput`.
    """

    inputs: Inputs
    table: str
    row: Entry
    name: str
    zone: str
    tech: str
    fuel: str

    def is_a(self, *techs: str) -> bool:
        """Say whether the asset's technology is one of these."""
        return fold_label(self.tech) in map(fold_label, techs)

    @property
    def capacity_mw(self) -> float:
        return self.row.find_amount("Capacity") or 0.0

    def find(self, column: str, signed: bool = False) -> float | None:
        """Return the asset's parameter named `column`, such as its heat rate, or None if it is given nowhere.

        A blank takes the default for the asset's technology and fuel: first the zone's default, and then the generic
        one. A negative number is an error unless `signed` is true.
        """
        rows = (
            self.row,
            self._defaults.get(self.zone, self.tech, self.fuel),
            self._generic_defaults.get(self.tech, self.fuel),
        )
        found = ((row.find if signed else row.find_amount)(column) for row in rows if row)
        return next((value for value in found if value is not None), None)

    def estimate(self, column: str, signed: bool = False) -> float | None:
        """Return a parameter of the asset, such as its heat rate. Estimate it if it has no value and no default.

        The estimate is the mean of all zones' defaults for the technology. It is made only if the source data has no
        table of generic defaults. Return None if there is still no value. `signed` allows a negative number.
        """
        if (value := self.find(column, signed)) is not None or self._generic_defaults:
            return value
        mean = self.mean_of_similar(self._defaults, lambda row: row.find(column))
        if mean:
            text = f"without {self._generic_defaults.file}, a missing {column} is the mean of the technology's defaults"
            self.inputs.system.note("defaulted", text, self.name)
        return mean

    def mean_of_similar(self, defaults: Parameter, find: Callable[[Entry], float | None]) -> float | None:
        """Return the mean of all zones' default values for this asset's technology and fuel, or None if there are none.

        `find` reads the value from a row of `defaults`. If the fuel has no values, match on the technology alone.
        """
        for alike in ([self.tech, self.fuel], [self.tech]):
            rows = (row for row in defaults if _fold_all(row.labels[1 : len(alike) + 1]) == _fold_all(alike))
            if values := [value for row in rows if (value := find(row)) is not None]:
                return fmean(values)
        return None

    @property
    def _defaults(self) -> Parameter:
        return self.inputs.read(f"{self.table}Default", labels=3)

    @property
    def _generic_defaults(self) -> Parameter:
        return self.inputs.read(f"{self.table}Generic", labels=2)


def _fold_all(labels: Sequence[str]) -> list[str]:
    return [fold_label(label) for label in labels]


def list_assets(inputs: Inputs, table: str) -> Iterator[Asset]:
    """Yield the generators or storage in an EPM table, in service or not, except those in zones that are not modelled.

    The modelled zones are those of `zcmap`, EPM's table of zones and countries.
    """
    zones, names = {fold_label(zone): zone for zone in inputs.system.area_of}, set()
    for row in inputs.read(table, labels=4):
        name, zone, tech, fuel = row.labels
        if fold_label(zone) in zones:
            if fold_label(name) in names:
                row.cells.fail(None, f"the name {name} stands twice")
            names.add(fold_label(name))
            yield Asset(inputs, table, row, name, zones[fold_label(zone)], tech, fuel)
        elif row.find("Status") in (_EXISTING, _COMMITTED):
            inputs.system.note("dropped", "an asset in a zone that zcmap lacks, as in EPM", name)


def is_in_service(asset: Asset) -> bool:
    """Say whether a generator or storage operates in the year imported from the EPM planning model.

    It must exist or be committed for building. An asset that is only proposed is reported as dropped. As in EPM, only
    existing assets retire. They run through their retirement year, or stop a year earlier if EPM's economic retirement
    is on.
    """
    inputs, status, year = asset.inputs, asset.row.find("Status"), asset.inputs.year
    if not asset.capacity_mw or (asset.row.find("StYr") or 0) > year:
        return False
    last_year = (asset.row.find("RetrYr") or year + 1) - bool(inputs.setting("fEnableEconomicRetirement"))
    if status == _EXISTING:
        if (asset.row.find("RetrYr") or 0) == year == last_year:
            inputs.system.note(
                "defaulted", f"as in EPM, an asset whose RetrYr is {year} runs all that year", asset.name
            )
        return year <= last_year
    if status not in (_COMMITTED, _CANDIDATE) or not inputs.setting("fEnableCapacityExpansion", 1):
        return False
    if status == _CANDIDATE:
        inputs.system.note("dropped", f"a candidate that EPM may build by {year}", asset.name)
    elif year > last_year:
        inputs.system.note("defaulted", "as in EPM, a committed asset runs past its RetrYr", asset.name)
    return status == _COMMITTED
