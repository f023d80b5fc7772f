"""This module reads what PyPSA's `export_to_csv_folder` and `export_to_netcdf` write."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from clearing.case.importers.pypsa.network import Component, PypsaNetwork
from clearing.case.tables.sheets import read_sheet
from clearing.market import limits
from clearing.market.arrays import Floats
from clearing.market.errors import Fault, InputError, missing_extra

_KINDS = (
    *("buses", "loads", "generators", "storage_units", "stores", "lines", "transformers", "links", "processes"),
    *("shunt_impedances", "line_types", "transformer_types", "global_constraints"),
)
_NETCDF_STARTS = (b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_UNDATED = {"snapshot": ["now"]}


def is_pypsa_folder(folder: Path) -> bool:
    return (folder / "buses.csv").is_file() and any(
        (folder / f"{name}.csv").is_file() for name in ("network", "snapshots", "generators", "loads")
    )


def is_netcdf(data: bytes) -> bool:
    return data.startswith(_NETCDF_STARTS)


def read_folder(folder: Path) -> PypsaNetwork:
    """Read the network in a folder that PyPSA's `export_to_csv_folder` wrote."""
    network = PypsaNetwork(snapshots=_csv_snapshots(folder / "snapshots.csv"))
    network.version = next((row.text("pypsa_version") for row in read_table(folder / "network.csv")), "")
    for kind in _KINDS:
        network.tables[kind] = read_table(folder / f"{kind}.csv")
        for path in sorted(folder.glob(f"{kind}-*.csv")):
            if path.stem.endswith("-pw"):
                network.piecewise.append(path.stem.removesuffix("-pw"))
            elif (series := _csv_series(path))[0]:
                network.add_series(kind, path.stem.removeprefix(f"{kind}-"), *series, path.name)
    return network


def read_table(path: Path) -> list[Component]:
    """Read a PyPSA CSV file, and return one component (bus, generator and so on) for each row.

    A row's first cell is the component's name. A missing file gives an empty list.
    """
    header, rows = _rows(path)
    return [
        Component(path.stem, cells[0], dict(zip(header, cells, strict=True)), file=path.name, row=number)
        for number, cells in rows
    ]


def _rows(path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """Return a CSV file's header and its numbered rows, which are both empty if the file is absent."""
    (_, header), *rows = (read_sheet(path, path.name, "name").rows if path.is_file() else None) or [(1, [])]
    for number, cells in rows:
        if len(cells) != len(header):
            raise InputError(Fault(f"has {len(cells)} cells, but the header has {len(header)}", path.name, number))
    return header, rows


def _csv_snapshots(path: Path) -> dict[str, list[str]]:
    """Return the columns of PyPSA's `snapshots.csv` by name, with the time steps' labels under the key `snapshot`.

    Older versions of PyPSA have the labels in the first column, whatever its name.
    """
    header, rows = _rows(path)
    columns = {name: [cells[at] for _, cells in rows] for at, name in enumerate(header)}
    return {"snapshot": columns[header[0]]} | columns if rows else _UNDATED


def _csv_series(path: Path) -> tuple[list[str], Floats]:
    """Return the component names in a series file, and its values by snapshot and component."""
    header, rows = _rows(path)
    values = np.empty((len(rows), max(len(header) - 1, 0)))
    for at, (number, cells) in enumerate(rows):
        for column, cell in enumerate(cells[1:]):
            try:
                values[at, column] = float(cell or "nan")
            except ValueError:
                cause = f"{cell!r:.40} is not a number"
                raise InputError(Fault(cause, path.name, number, column=header[column + 1][:60])) from None
    return header[1:], values


def read_netcdf(data: bytes) -> PypsaNetwork:
    """Read the network in the bytes of a file that PyPSA's `export_to_netcdf` wrote."""
    try:
        import netCDF4
    except ImportError as error:
        raise missing_extra("netcdf", "reading netCDF") from error
    try:
        with netCDF4.Dataset("network.nc", memory=data) as dataset:
            dataset.set_auto_mask(False)
            network = _network_from_variables(dataset.variables)
            network.version = str(getattr(dataset, "network_pypsa_version", ""))
            return network
    except (OSError, RuntimeError, ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"is not a readable netCDF file of PyPSA ({error})") from error


def _network_from_variables(variables: Mapping[str, Any]) -> PypsaNetwork:
    """Return the PyPSA network that a netCDF file's variables describe.

    For example, `generators_i` has the generators' names, `generators_p_nom` one of their static attributes, and
    `generators_t_p_max_pu` one of their time series.
    """
    if "buses_i" not in variables:
        raise InputError("is a netCDF or HDF5 file, but not one that PyPSA's export_to_netcdf wrote")
    if "scenario" in variables:
        raise InputError("has scenarios, and a market clears only one; export one of them, from get_scenario")
    for name, variable in variables.items():
        if math.prod(variable.shape) > limits.TABLE_CELLS:
            raise InputError(f"{name[:60]} is past the limit of {limits.TABLE_CELLS:,} cells")
    if sum(math.prod(variable.shape) for variable in variables.values()) > 10 * limits.TABLE_CELLS:
        raise InputError(f"is past the limit of {10 * limits.TABLE_CELLS:,} cells")
    network = PypsaNetwork(snapshots=_UNDATED, piecewise=[name for name in variables if "_pw_" in name][:1])
    if "snapshots" in variables:
        network.snapshots = {"snapshot": _texts(variables["snapshots"])} | _columns(variables, "snapshots", "snapshots")
    for kind in (kind for kind in _KINDS if f"{kind}_i" in variables):
        columns = _columns(variables, kind, f"{kind}_i")
        network.tables[kind] = [
            Component(kind, name, {attribute: cells[at] for attribute, cells in columns.items()})
            for at, name in enumerate(columns["i"])
        ]
        for name, variable in variables.items():
            if name.startswith(f"{kind}_t_") and variable.dimensions == ("snapshots", f"{name}_i"):
                values = np.asarray(variable[:], float)
                network.add_series(kind, name.removeprefix(f"{kind}_t_"), _texts(variables[f"{name}_i"]), values)
    return network


def _columns(variables: Mapping[str, Any], kind: str, dimension: str) -> dict[str, list[str]]:
    """Return the columns of one PyPSA table, such as "generators", from a netCDF file's variables, as text.

    `kind` is the table's name, and `dimension` is the netCDF dimension that runs along its rows.
    """
    return {
        name.removeprefix(f"{kind}_"): _texts(variable)
        for name, variable in variables.items()
        if name.startswith(f"{kind}_") and variable.dimensions[:1] == (dimension,)
    }


def _texts(variable: Any) -> list[str]:
    """Return a netCDF variable's values as text, as a CSV file would have them."""
    import netCDF4

    values = variable[:]
    if " since " in getattr(variable, "units", ""):
        values = netCDF4.num2date(values, variable.units, getattr(variable, "calendar", "standard"))
    elif values.ndim == 2:
        values = netCDF4.chartostring(values)
    return ["" if value != value else str(value).strip() for value in values.tolist()]
