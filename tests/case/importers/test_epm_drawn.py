"""Seeded EPM folders, whose studied cost must equal that of one LP written from the model's own equations."""

import random

import pytest

from tests.support.brute_force import Program
from tests.support.epm_folders import WEIGHTS, corridor, epm_folder, generator, hourly
from tests.support.thorough import sample

COUNTRY, SEASONS = {"n1": "North", "n2": "North", "s": "South"}, ("wet", "dry")
HOURS = [(day, t) for day in WEIGHTS for t in range(24)]
VOLL, SHORTFALL, CARBON_PRICE, TONNES, LOSS = 500, 60, 20, 0.1, 0.03


class DrawnPool:
    def __init__(self, seed):
        draw = random.Random(seed)

        def profile(least, most):
            return {day: [draw.randint(least, most) for _ in range(24)] for day in WEIGHTS}

        self.load, self.trade_price = {zone: profile(20, 110) for zone in COUNTRY}, profile(10, 90)
        self.sun = {day: [share / 100 for share in own] for day, own in profile(0, 100).items()}
        self.units = [
            generator(f"{zone}-{n}", zone, Capacity=draw.randint(30, 70), HeatRate=draw.randint(6, 12))
            | {"VOM": draw.randint(0, 9), "OverLoadFactor": draw.choice([0, 0.1]), "ResLimShare": draw.choice([0, 0.2])}
            | {"MinGenShareAllHours": draw.choice([0, 0.2]), "ReserveCost": draw.randint(0, 9)}
            | dict.fromkeys(("RampUpRate", "RampDnRate"), draw.choice([0, 0.15]))
            for zone in COUNTRY
            for n in range(2)
        ]
        names = ["pv", *(unit["g"] for unit in self.units)]
        self.availability = {name: {season: draw.randint(3, 10) / 10 for season in SEASONS} for name in names}
        self.fuel_price = {country: draw.randint(1, 6) for country in ("North", "South")}
        self.reserve_mw = {country: draw.randint(0, 20) for country in ("North", "South")}
        pairs = [("n1", "n2"), ("n2", "n1"), ("n2", "s"), ("s", "n2")]
        self.limits = {ends: {season: draw.randint(0, 40) for season in SEASONS} for ends in pairs}

    def write(self):
        switches = (
            "fEnableCarbonPrice fApplyRampConstraint fApplyMinGenShareAllHours fApplyCountrySpinReserveConstraint "
            "fEnableExternalExchange sMaxHourlyImportExternalShare sMaxHourlyExportExternalShare"
        )
        battery = generator("battery", "s", "Storage", "Battery", Capacity=10, StorageDuration=3, Efficiency=0.8)
        border = {"z": "n1", "zext": "abroad"}
        return epm_folder(
            dict.fromkeys(switches.split(), 1)
            | {"VoLL": VOLL, "SpinReserveVoLL": SHORTFALL, "fUseSimplifiedDemand": 0},
            zcmap=[{"z": zone, "c": country} for zone, country in COUNTRY.items()],
            pDemandData=[row for zone, mw in self.load.items() for row in hourly({"z": zone}, mw, {"y": 2030})],
            pGenDataInput=[*self.units, generator("pv", "s", "PV", "Solar", VOM=1)],
            pStorageDataInput=[battery | {"VOMMWh": 2}],
            pAvailability=[{"gen": name} | shares for name, shares in self.availability.items()],
            pVREProfile=hourly({"z": "s", "tech": "PV"}, self.sun),
            pFuelPrice=[{"c": country, "f": "Coal", "2030": price} for country, price in self.fuel_price.items()],
            pCarbonPrice=[{"y": 2030, "value": CARBON_PRICE}],
            pFuelCarbonContent=[{"f": "Coal", "value": TONNES}],
            pSpinningReserveReqCountry=[{"c": country, "2030": mw} for country, mw in self.reserve_mw.items()],
            pTransferLimit=[row for ends, mw in self.limits.items() for row in corridor(*ends, **mw)],
            pLossFactorInternal=[{"z": "n2", "z2": other, "2030": LOSS} for other in ("n1", "s")],
            pExtTransferLimit=[
                border | {"q": q, "way": way, "2030": 15} for q in SEASONS for way in ("Import", "Export")
            ],
            pTradePrice=hourly({"zext": "abroad"}, self.trade_price, {"y": 2030}),
        )

    def least_cost(self):
        lp, supply, held, level = Program(), {}, {}, []
        for unit in self.units:
            self._add_unit(lp, unit, supply, held)
        for day, t in HOURS:
            weight, season, price = WEIGHTS[day], day[0], self.trade_price[day][t]
            charged, given, stored = lp.var(0, 10), lp.var(0, 10, 2 * weight), lp.var(0, 30)
            lp.row([(1, stored), (-0.8, charged), (1, given), *(level if t else [])], 0, 0)
            level, sun = [(-1, stored)], lp.var(0, 100 * self.sun[day][t] * self.availability["pv"][season], weight)
            supply["s", day, t] += [(1, given), (-1, charged), (1, sun)]
            supply["n1", day, t] += [(way, lp.var(0, 15, way * price * weight)) for way in (1, -1)]
            for (sender, receiver), mw in self.limits.items():
                supply[sender, day, t].append((-1, flow := lp.var(0, mw[season])))
                supply[receiver, day, t].append((1 - LOSS, flow))
            for zone, load in self.load.items():
                slack = [(1, lp.var(cost=VOLL * weight)), (-1, lp.var())]
                lp.row(supply[zone, day, t] + slack, load[day][t], load[day][t])
            for country, mw in self.reserve_mw.items():
                lp.row([*held[country, day, t], (1, lp.var(cost=SHORTFALL * weight))], mw)
        return lp.minimum()

    def _add_unit(self, lp, unit, supply, held):
        mw, country, output = unit["Capacity"], COUNTRY[unit["z"]], {}
        price = unit["VOM"] + unit["HeatRate"] * (self.fuel_price[country] + TONNES * CARBON_PRICE)
        for day, t in HOURS:
            now = output[day, t] = lp.var(mw * unit["MinGenShareAllHours"], cost=price * WEIGHTS[day])
            reserve = lp.var(0, mw * unit["ResLimShare"], unit["ReserveCost"] * WEIGHTS[day])
            lp.row([(1, now), (1, reserve)], upper=mw * (1 + unit["OverLoadFactor"]))
            if t and unit["RampDnRate"]:
                lp.row([(1, now), (-1, output[day, t - 1])], -mw * unit["RampDnRate"], mw * unit["RampUpRate"])
            supply.setdefault((unit["z"], day, t), []).append((1, now))
            held.setdefault((country, day, t), []).append((1, reserve))
        for season, share in self.availability[unit["g"]].items():
            energy = [(WEIGHTS[day], column) for (day, _), column in output.items() if day[0] == season]
            lp.row(energy, upper=share * mw * sum(hours for hours, _ in energy))


@pytest.mark.parametrize("seed", sample(range(20), 1))
def test_the_studied_cost_is_that_of_the_models_equations(cli, seed):
    pool = DrawnPool(seed)
    cli("import", pool.write(), "--year", 2030, "--out", "case")
    assert cli("study", "case", "--json").json["total_cost"] == pytest.approx(pool.least_cost(), rel=1e-6)
