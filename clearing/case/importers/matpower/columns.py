"""This module names the columns of MATPOWER's matrices, and the constants that its `idx_*` functions return."""

COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
    "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
    "dclinecost": "MODEL STARTUP SHUTDOWN NCOST COST",
}


def number_names(names: str) -> dict[str, int]:
    """Map each of the space-separated names to its position, counted from 1."""
    return {name: number for number, name in enumerate(names.split(), start=1)}


def _in_idx_order(table: str, late: slice, before: int) -> dict[str, int]:
    """Return a MATPOWER table's column numbers by name, in the order that `idx_gen` or `idx_brch` returns them.

    Those functions list MATPOWER's newer columns out of the table's order. `late` is the slice of these columns, and
    they move to just ahead of the column with index `before`.
    """
    columns = list(number_names(COLUMNS[table]).items())
    return dict(columns[: late.start] + columns[late.stop : before] + columns[late] + columns[before:])


INDEX_FUNCTIONS = {
    "idx_bus": number_names("PQ PV REF NONE") | number_names(COLUMNS["bus"]),
    "idx_gen": _in_idx_order("gen", slice(10, 21), 25),
    "idx_brch": _in_idx_order("branch", slice(11, 13), 19),
    "idx_cost": number_names("PW_LINEAR POLYNOMIAL") | number_names(COLUMNS["gencost"]),
}
"""This maps each MATPOWER function such as `idx_bus` to the named constants, mostly column numbers, that it returns.

The constants are in the order returned, since a MATLAB file receives them by position, under any names.
"""
