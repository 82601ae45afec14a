"""Outlines in MATLAB's .mat files, of versions 6 and 7.

SciPy reads the arrays. It trusts the file's tags, and a damaged one can crash the process or
unpack to gigabytes, so it is given only variables whose structure has been checked here.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.io import loadmat

from steklov_jax.errors import GeometryError
from steklov_jax.outlines.formats.arrays import named
from steklov_jax.outlines.formats.tables.columns import Wanted, named_axes
from steklov_jax.outlines.trace import MAX_BYTES, Trace, check_outlines, listed, printable

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15  # types of element
_ITEM_SIZES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_CELL, _NUMERIC = 1, range(6, 16)  # classes of array
_COMPLEX = 0x800


def from_mat(data: bytes, columns: Wanted) -> list[Trace]:
    """Each complex vector or two-column matrix, alone or in a cell array, and a pair x, y."""
    if data[124:_HEADER] in (b"\0\2IM", b"\2\0MI"):  # the version, whatever the text says
        raise GeometryError("The file is in MATLAB's HDF5 format 7.3. Save it again with '-v7'.")
    try:
        variables = _variables(data)
    except GeometryError:
        raise
    except (ValueError, TypeError, struct.error, zlib.error):
        raise GeometryError("The .mat file is damaged or cut short. Save it again.") from None

    vectors = [name for name, value in variables.items() if _is_vector(value, "iuf")]
    xs, ys = ([vectors[i] for i in found] for found in named_axes(vectors))
    if len(xs) == len(ys) == 1 and variables[xs[0]].size == variables[ys[0]].size:
        pair = [variables.pop(name).ravel() for name in (*xs, *ys)]
        variables[f"{xs[0]}, {ys[0]}"] = np.column_stack(pair)
    for name, value in list(variables.items()):
        if value is not None and value.dtype == object:
            cells = variables.pop(name).ravel("F")
            variables.update({f"{name}{{{i}}}": cell for i, cell in enumerate(cells, 1)})
    chosen = [name for name, value in variables.items() if _is_outline(value, columns)]
    others = listed([repr(printable(name, 20)) for name in variables if name not in chosen])
    if not chosen:
        raise GeometryError(
            "The .mat file has no complex vector, no matrix of two columns and no vectors x and "
            f"y, outside a struct. It holds: {others or 'nothing'}."
        )
    check_outlines(len(chosen))
    notes = (f"Left out variables that are not outlines: {others}.",) if others else ()
    traces = [trace for name in chosen for trace in named(name, variables[name], columns)]
    return [trace.noting(*notes) for trace in traces]


def _is_vector(value: Any, kinds: str) -> bool:
    return value is not None and value.dtype.kind in kinds and max(value.shape) == value.size > 2


def _is_outline(value: Any, columns: Wanted) -> bool:
    if value is None or value.dtype.kind not in "iuf" or value.ndim != 2:
        return _is_vector(value, "c")
    return max(value.shape) > 2 and (
        min(value.shape) == 2 or bool(columns and min(value.shape) > 2)
    )


def _variables(data: bytes) -> dict[str, Any]:
    """Every variable by name, with None for one that is not made of numbers."""
    order = "<" if data[126:_HEADER] == b"IM" else ">"
    header = b"MATLAB 5.0".ljust(124) + struct.pack(order + "H", 0x100) + data[126:_HEADER]
    variables, room = {}, MAX_BYTES
    for kind, body in _elements(data[_HEADER:], order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, room + 1)
            if (room := room - len(unpacked)) < 0:
                raise GeometryError(
                    f"The .mat file unpacks to more than the limit of {MAX_BYTES >> 20} MiB. "
                    "Save the outline in a file of its own."
                )
            ((kind, body),) = _elements(unpacked, order)
        name, plain = _inspect(kind, body, order, nested=False)
        value = None
        if plain and name.isidentifier() and not name.startswith("_"):
            stream = io.BytesIO(header + struct.pack(order + "II", _MATRIX, len(body)) + body)
            with np.errstate(all="ignore"):
                value = loadmat(stream)[name]
        variables[name] = value
        check_outlines(len(variables))
    variables.pop("", None)  # MATLAB's own workspace for objects
    return variables


def _inspect(kind: int, body: bytes, order: str, nested: bool) -> tuple[str, bool]:
    """The name of an array, and whether it is numeric or a cell array of numeric arrays."""
    if kind != _MATRIX:
        raise ValueError("not an array")
    if not body:
        return "", nested
    (_, flags), (_, shape), (_, name), *parts = _elements(body, order)
    bits, _ = struct.unpack(order + "II", flags)
    if bits & 0xFF not in (_CELL, *_NUMERIC) or (bits & 0xFF == _CELL and nested):
        return name.decode("latin-1")[:63], False
    size = math.prod(struct.unpack(f"{order}{len(shape) // 4}I", shape[:128]))
    if bits & 0xFF == _CELL:
        check_outlines(size)
        sound = len(parts) == size
        plain = all(_inspect(*part, order, nested=True)[1] for part in parts)
    else:
        sound = len(parts) == 1 + bool(bits & _COMPLEX) and all(
            kind in _ITEM_SIZES and len(part) == size * _ITEM_SIZES[kind] for kind, part in parts
        )
        plain = True
    if not sound or len(shape) < 8 or body[:8] != struct.pack(order + "II", 6, 8):
        raise ValueError("the array is not as its tags describe it")
    return name.decode("latin-1"), plain


def _elements(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    """The type and the bytes of each tagged element."""
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        start, end = position + 8, position + 8 + size + (-size % 8 if kind != _COMPRESSED else 0)
        if kind >> 16:  # a small element shares eight bytes with its tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
        if not kind or start + size > min(end, len(data)):
            raise ValueError("the element is cut short")
        yield kind, data[start : start + size]
        position = end
