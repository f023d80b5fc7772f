"""Small invented files in each format that `import` reads."""

MATPOWER = """function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 50;
%% bus type Pd Qd Gs Bs area
mpc.bus = [
  1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
  2 2 0 0 0 0 1 1 0 230 1 1.1 0.9;   % no load
  3 1 140 0 10 0 2 1 0 230 1 1.1 0.9;
  4 4 99 0 0 0 2 1 0 230 1 1.1 0.9;
];
mpc.gen = [1, 0, 0, 0, 0, 1, 100, 1, 200, 0; 2 0 0 0 0 1 100 1 200 0; 3 0 0 0 0 1 100 0 200 0];
mpc.branch = [
  1 2 0 0.05 0 0 0 0 2 0 1;
  1 3 0 0.1 0 80 0 0 0 0 1;
  2 3 0 0.1 0 0 ...
     0 0 0 0 1;
  1 3 0 0.1 0 80 0 0 0 0 0;
];
mpc.gencost = [
  2 0 0 2 10 0 0 0;
  1 0 0 2 0 0 100 3000;
  2 0 0 2 1 0 0 0;
];
"""

PGLIB_UC = {
    "time_periods": 2,
    "demand": [50, 80],
    "reserves": [5, 5],
    "thermal_generators": {
        "g": {
            "must_run": 0,
            "power_output_minimum": 20,
            "power_output_maximum": 100,
            "ramp_up_limit": 80,
            "ramp_down_limit": 80,
            "ramp_startup_limit": 60,
            "ramp_shutdown_limit": 10,
            "time_up_minimum": 1,
            "time_down_minimum": 1,
            "power_output_t0": 0,
            "unit_on_t0": 0,
            "time_down_t0": 5,
            "time_up_t0": 0,
            "startup": [{"lag": 1, "cost": 100}, {"lag": 4, "cost": 300}],
            "piecewise_production": [{"mw": 20, "cost": 500}, {"mw": 100, "cost": 1300}],
        }
    },
    "renewable_generators": {"w": {"power_output_minimum": [0, 0], "power_output_maximum": [10, 20]}},
}

UNITCOMMITMENT_JL = {
    "Parameters": {"Version": "0.4", "Time horizon (min)": 60, "Time step (min)": 30},
    "Buses": {"A": {"Load (MW)": 0}, "B": {"Load (MW)": [10, 50]}},
    "Generators": {
        "g": {
            "Bus": "A",
            "Type": "Thermal",
            "Production cost curve (MW)": [0, 100],
            "Production cost curve ($)": [0, 1000],
            "Initial status (h)": 1,
            "Initial power (MW)": 0,
            "Maximum daily starts": 2,
        },
        "p": {"Bus": "B", "Type": "Profiled", "Cost ($/MW)": 40, "Maximum power (MW)": 100},
    },
    "Storage units": {
        "s": {"Bus": "B", "Maximum level (MWh)": 5, "Maximum charge rate (MW)": 20, "Maximum discharge rate (MW)": 20}
    },
    "Price-sensitive loads": {"d": {"Bus": "A", "Revenue ($/MW)": 15, "Demand (MW)": 4}},
    "Transmission lines": {
        "l": {"Source bus": "A", "Target bus": "B", "Susceptance (S)": 10, "Normal flow limit (MW)": 30}
    },
}

_HOURS = "".join(f"2020,1,{day},{hour},{{0}}\n" for day in (1, 2) for hour in range(1, 25))
RTS_GMLC = {
    "SourceData/bus.csv": "Bus ID,MW Load,Area\n101,10,1\n102,30,1\n",
    "SourceData/branch.csv": "UID,From Bus,To Bus,X,Cont Rating,STE Rating,Tr Ratio\nA1,101,102,0.1,100,120,0\n",
    "SourceData/gen.csv": (
        "GEN UID,Bus ID,Unit Type,PMax MW,PMin MW,Min Down Time Hr,Min Up Time Hr,Ramp Rate MW/Min,Start Time Cold Hr,"
        "Start Time Warm Hr,Start Heat Cold MBTU,Start Heat Warm MBTU,Start Heat Hot MBTU,Fuel Price $/MMBTU,"
        "Output_pct_0,Output_pct_1,Output_pct_2,HR_avg_0,HR_incr_1,VOM\n"
        "N,101,NUCLEAR,100,20,4.5,2.2,5,9999,9999,700,0,9999,2,0.2,1,NA,10000,5000,1\n"
        "H,102,HYDRO,50,0,0,0,0,0,0,0,0,0,0,1,0,NA,0,0,0\n"
    ),
    "SourceData/timeseries_pointers.csv": (
        "Simulation,Category,Object,Parameter,Data File\n"
        "DAY_AHEAD,Area,1,MW Load,../series/load.csv\nDAY_AHEAD,Generator,H,PMax MW,../SERIES/hydro.csv\n"
    ),
    "series/load.csv": "Year,Month,Day,Period,1\n" + _HOURS.format(60),
    "series/hydro.csv": "Year,Month,Day,Period,H\n" + _HOURS.format(10),
}
