"""Eliminates the unknowns that a large, sparse system of homogeneous equations fixes."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import qr, solve_triangular
from scipy.sparse.csgraph import connected_components

from clearing.solver.model import Floats, Ints

Matrix: TypeAlias = "sparse.csr_array[np.float64]"

_NOISE = 1e-8
"""A matrix entry whose absolute value is below this threshold is treated as rounding error, and so as zero.

True coefficients are of the order of one, like shift factors.
"""


def without_noise(matrix: "Matrix | sparse.csc_array[np.float64]") -> Matrix:
    """Return a copy of the matrix without the entries that are only rounding error."""
    cleaned = sparse.csr_array(matrix, copy=True)
    cleaned.data[np.abs(cleaned.data) < _NOISE] = 0.0
    cleaned.eliminate_zeros()
    return cleaned


def has_entries(matrix: Matrix) -> NDArray[np.bool_]:
    """Return a mask that is true for each row of a sparse matrix that has any stored entry."""
    return np.diff(matrix.indptr) > 0


def blocks_of(matrix: Matrix) -> tuple[Ints, Ints]:
    """Split a sparse matrix into independent diagonal blocks, and return each row's and each column's block number.

    Rows and columns of different blocks share no entry.
    """
    rows, size = matrix.shape[0], sum(matrix.shape)
    starts = np.pad(matrix.indptr, (0, matrix.shape[1]), "edge")
    graph = sparse.csr_array((np.ones(matrix.nnz), matrix.indices + rows, starts), (size, size))
    labels = connected_components(graph, directed=False)[1].astype(np.int64)
    return labels[:rows], labels[rows:]


def eliminate(equations: Matrix) -> tuple[Matrix, Matrix]:
    """Simplify the sparse system `equations @ x = 0` by eliminating unknowns, and return two matrices (basis, left).

    The system's solutions are `x = basis @ t`, for all shorter vectors t that satisfy `left @ t = 0`.
    """
    # An equation with one unknown fixes it at zero. One with an unknown that appears in no other restricts no other
    # unknown, and stays in `left`. Only the rest, which is small in a dispatch problem, needs dense linear algebra.
    pattern = sparse.csr_array((np.ones(equations.nnz), equations.indices, equations.indptr), equations.shape)
    free = np.ones(equations.shape[1], bool)
    while (single := pattern @ free == 1).any():
        free[pattern[single].indices] = False
    unsolved = pattern @ free > 0
    coupled = unsolved.copy()
    while (apart := coupled & (pattern @ (free & (pattern.T @ coupled == 1)) > 0)).any():
        coupled &= ~apart
    in_core = free & (pattern.T @ coupled > 0)

    core = equations[coupled][:, in_core]
    row_block, column_block = blocks_of(core)
    unknowns = [np.flatnonzero(free & ~in_core)]
    parts = [sparse.coo_array(sparse.eye_array(len(unknowns[0])))]
    for block in np.unique(column_block):
        own = column_block == block
        unknowns.append(np.flatnonzero(in_core)[own])
        parts.append(sparse.coo_array(_null_space(core[row_block == block][:, own].toarray())))
    stacked = sparse.coo_array(sparse.block_diag(parts))
    entries = (stacked.data, (np.concatenate(unknowns)[stacked.row], stacked.col))
    basis = without_noise(sparse.csr_array(entries, (len(free), stacked.shape[1])))
    return basis, without_noise(equations[unsolved & ~coupled] @ basis)


def _null_space(dense: Floats) -> Floats:
    """Return a basis of the matrix's null space, with one basis vector per column of the result."""
    # An orthogonal basis would mix unrelated variables in one vector. Pivoted QR keeps them apart.
    triangle, order = qr(dense, mode="r", pivoting=True)
    rank = int(np.count_nonzero(np.abs(np.diag(triangle)) > _NOISE))
    directions = np.zeros((len(order), len(order) - rank))
    directions[order[rank:]] = np.eye(len(order) - rank)
    if 0 < rank < len(order):
        directions[order[:rank]] = -solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    return directions
