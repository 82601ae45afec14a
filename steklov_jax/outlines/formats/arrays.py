"""Outlines in arrays: given in Python, or saved in a .npy file."""

import io
from dataclasses import replace
from tokenize import TokenError
from typing import Any

import numpy as np

from steklov_jax.errors import GeometryError
from steklov_jax.outlines.formats.tables.columns import Wanted
from steklov_jax.outlines.formats.tables.layouts import table_traces
from steklov_jax.outlines.formats.tables.table import Table
from steklov_jax.outlines.trace import Trace, check_count, check_outlines, parts_named

_EXPECTED = "Give complex points, or x and y in two columns."


def from_points(source: Any, columns: Wanted) -> list[Trace]:
    """One array of points, a data frame, or a list or stack of arrays with an outline each."""
    if hasattr(source, "columns"):
        return _from_fields({str(name): source[name] for name in source.columns}, columns)
    try:
        array = np.asanyarray(source)
    except ValueError:  # of unequal lengths
        return _several(source, columns)
    if array.dtype.names:
        return _from_fields({name: array[name] for name in array.dtype.names}, columns)
    if array.dtype.kind not in "iufc":
        raise GeometryError(f"Expected a path or points, not values of {array.dtype}. {_EXPECTED}")
    check_count(array.size // (1 if array.dtype.kind == "c" else 2))
    with np.errstate(all="ignore"):
        array = array.astype(complex if array.dtype.kind == "c" else float)
    array = np.asarray(np.ma.filled(array, np.nan)).squeeze()
    if array.ndim == 2 and array.shape[0] < array.shape[1] and array.dtype.kind == "f":
        array = array.T if len(array) == 2 else array
    if array.dtype.kind == "c" and array.ndim in (1, 2):
        array = array.T if array.ndim == 2 and array.shape[0] > array.shape[1] else array
        missing = np.isnan(array)
        array = np.where(missing[..., None], np.nan, np.stack([array.real, array.imag], axis=-1))
    if array.ndim not in (2, 3) or not array.size:
        raise GeometryError(f"An array of shape {array.shape} holds no outline. {_EXPECTED}")
    if array.ndim == 3:
        return _several(array, columns)
    return table_traces(Table(array), columns)


def from_npy(data: bytes, columns: Wanted) -> list[Trace]:
    """A .npy file. Nothing is unpickled, and NumPy fills no more memory than the file has."""
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, TypeError, SyntaxError, TokenError, OverflowError, MemoryError, Warning):
        raise GeometryError(
            "The .npy file is damaged or cut short, or it holds Python objects, which are not "
            "safe to load. Save an array of numbers with numpy.save."
        ) from None
    return from_points(array, columns)


def named(name: str, source: Any, columns: Wanted) -> list[Trace]:
    """The outlines in one of several arrays. If there are none, a trace that says why."""
    try:
        traces = from_points(source, columns)
    except GeometryError as error:
        return [Trace(name, problem=str(error))]
    return [replace(trace, name=label) for label, trace in parts_named(name, traces)]


def _several(arrays: Any, columns: Wanted) -> list[Trace]:
    check_outlines(len(arrays))
    for index, array in enumerate(arrays, 1):
        flat = np.isscalar(array) or (isinstance(array, list | tuple) and all(map(_is_real, array)))
        if flat and np.size(array) != 2:
            raise GeometryError(f"Point {index} is not a pair of numbers. {_EXPECTED}")
    return [trace for array in arrays for trace in named("", array, columns)]


def _is_real(value: Any) -> bool:
    return isinstance(value, int | float)


def _from_fields(fields: dict[str, Any], columns: Wanted) -> list[Trace]:
    """Named columns, of which some may be text."""
    values = [np.asarray(column) for column in fields.values()]
    if not values or any(column.ndim != 1 or not len(column) for column in values):
        raise GeometryError(f"The table has no plain columns. {_EXPECTED}")
    check_count(len(values[0]))
    numbers = [
        v.astype(float) if v.dtype.kind in "iuf" else np.full(len(v), np.nan) for v in values
    ]
    rows = [list(map(str, row)) for row in zip(*values, strict=True)]
    return table_traces(Table(np.column_stack(numbers), list(fields), rows=rows), columns)
