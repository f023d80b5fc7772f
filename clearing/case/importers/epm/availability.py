"""This module finds the share of its capacity that each generator can give, by season or by hour."""

from collections.abc import Sequence

import numpy as np

from clearing.case.importers.epm.days import RepresentativeDays
from clearing.case.importers.epm.files import Entry, Inputs
from clearing.case.importers.epm.fleet import Asset
from clearing.market.arrays import Floats

_RESERVOIR, _RIVER = "ReservoirHydro", "ROR"


class Availability:
    """This looks up the share of its capacity that a generator can give, with the EPM planning model's defaults.

    Pass all `generators`, even those not in service: a plant with no data may take its default from any of them.
    """

    def __init__(self, inputs: Inputs, days: RepresentativeDays, generators: Sequence[Asset]) -> None:
        self._inputs, self._days, self._system = inputs, days, inputs.system
        self._custom = inputs.read("pAvailability", labels=1)
        self._donors = [(each, row) for each in generators if (row := self._custom.get(each.name))]

    def seasonal_shares(self, asset: Asset) -> Floats:
        """Return the share of its capacity that the asset can give in each season of the year."""
        shares: Floats = np.array([self._share(asset, season) for season in self._days.seasons])
        evolution = self._inputs.read("pEvolutionAvailability", labels=1)
        change = evolution.value_in_year(self._inputs.year, asset.name, fills_blanks=True, signed=True)
        return shares * max(1 + change, 0)

    def hourly_shares(self, asset: Asset) -> Floats:
        """Return the share of its capacity that a plant can give in each hour of the representative days.

        That is its own hourly profile, or else its zone's, times its availability in the hour's season.
        """
        inputs, days = self._inputs, self._days
        profile = self._own_profile(asset)
        if profile is None and asset.is_a(_RIVER) and inputs.setting("EPM_FILL_ROR_FROM_AVAILABILITY"):
            return days.expand_to_hours(self.seasonal_shares(asset))
        if profile is None:
            profile = days.profile(inputs.read("pVREProfile", labels=4), asset.zone, asset.tech)
        if profile is None:
            self._system.note("dropped", "a plant with no hourly profile, which gives nothing in EPM", asset.name)
            return self._system.constant_series(0.0)
        return profile * days.expand_to_hours(self.seasonal_shares(asset))

    def _own_profile(self, asset: Asset) -> Floats | None:
        return self._days.profile(self._inputs.read("pVREgenProfile", labels=3), asset.name)

    def _share(self, asset: Asset, season: str) -> float:
        """Return the share of its capacity that an asset can give in one season, from its row of `pAvailability`.

        Without that row, try similar hydro plants' mean, then the zone's default, and then the technology's default.
        """
        defaults, generic = self._inputs.read("pAvailabilityDefault", 3), self._inputs.read("pAvailabilityGeneric", 2)
        own = self._custom.get(asset.name)
        for rows in (
            [own] if own else self._find_similar_hydro_rows(asset),
            [defaults.get(asset.zone, asset.tech, asset.fuel)],
        ):
            if shares := [share for row in rows if row and (share := row.find_amount(season)) is not None]:
                return float(np.mean(shares))
        if row := generic.get(asset.tech, asset.fuel):
            return row.value
        if generic:
            self._system.note("dropped", "a generator with no availability, which gives nothing in EPM", asset.name)
            return 0.0
        text = f"without {generic.file}, a missing availability is the mean of the technology's defaults, or else 1"
        self._system.note("defaulted", text, asset.name)
        mean = asset.mean_of_similar(defaults, lambda row: row.find_amount(season))
        return 1.0 if mean is None else mean

    def _find_similar_hydro_rows(self, asset: Asset) -> list[Entry]:
        """Return other hydro plants' availability data, to be averaged for a hydro plant that has none.

        Plants in the same zone are preferred, as in EPM, the World Bank's planning model. The list is empty if the
        asset is not to be filled in this way, or if no plant fits.
        """
        if not self._inputs.setting("EPM_FILL_HYDRO_AVAILABILITY") or not asset.is_a(_RESERVOIR, _RIVER):
            return []
        if asset.is_a(_RIVER) and self._own_profile(asset) is not None:
            return []
        for zone in (asset.zone, None):
            for tech in (asset.tech, _RESERVOIR):
                if rows := [row for each, row in self._donors if each.is_a(tech) and zone in (None, each.zone)]:
                    text = "as in EPM, a hydro plant with no availability has the mean of its zone's, or else of all"
                    self._system.note("defaulted", text, asset.name)
                    return rows
        return []
