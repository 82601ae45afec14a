"""The shapes in a picture: on a plain or transparent background, or labelled by value."""

import io
from dataclasses import replace

import contourpy
import numpy as np
from PIL import Image, ImageOps
from scipy import ndimage

from steklov_jax.errors import GeometryError
from steklov_jax.outlines.trace import (
    Trace,
    check_count,
    check_outlines,
    counted,
    parts_named,
    signed_area,
)

MAX_PIXELS = 25_000_000
_SPECK = 9  # a shape or a hole of fewer pixels is noise


def from_image(data: bytes) -> list[Trace]:
    """Each shape with its holes, in pixels from the lower left corner."""
    pixels, codes, aspect = _decoded(data)
    rim = np.concatenate([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]])
    background = np.quantile(rim, 0.5, axis=0, method="lower")
    if pixels.shape[2] == 4 and pixels[..., 3].min() == 0:
        background = np.zeros(4)
    values = np.unique(codes)
    if len(values) < 2:
        raise GeometryError("The image is all of one colour. It needs a shape on a background.")
    # A label fills an area, whereas the greys of an edge lie along lines.
    solid = np.unique(codes[ndimage.minimum_filter(codes, 3) == ndimage.maximum_filter(codes, 3)])
    if len(solid) > max(2, len(values) / 2) and not data.startswith(b"\xff\xd8"):
        plain = codes[_distance(pixels, background) == 0]
        empty = plain[0] if len(plain) and (pixels.shape[2] > 1 or values[0] != 0) else values[0]
        traces = _labelled(codes, values[values != empty], colours=pixels.shape[2] > 1)
    else:
        traces = _shaded(pixels, background)
    if not traces:
        raise GeometryError(f"The image has no shape of {_SPECK} pixels or more. Enlarge it.")
    check_outlines(len(traces))
    note = "Lengths are in pixels, with y upwards. No scale in the file is applied."
    note += f" But its pixels are {aspect:.6g} times as high as wide, and that is." * (aspect != 1)
    return [_placed(trace.noting(note), codes.shape, aspect) for trace in traces]


def _decoded(data: bytes) -> tuple[np.ndarray, np.ndarray, float]:
    """The channels of each pixel, one number for each, and a pixel's height over its width."""
    try:
        image: Image.Image = Image.open(io.BytesIO(data), formats=("PNG", "TIFF", "JPEG"))
        if image.width * image.height > MAX_PIXELS:
            raise Image.DecompressionBombError
        if image.format != "MPO" and getattr(image, "is_animated", False):
            raise GeometryError("The image is a stack. Save each frame in a file of its own.")
        wide, high = (
            image.info.get("dpi")
            or image.info.get("resolution")
            or image.info.get("aspect", (1, 1))
        )
        aspect = float(wide) / float(high) if wide and high else 1
        aspect **= -1 if image.getexif().get(0x112) in (5, 6, 7, 8) else 1  # turned on its side
        image = ImageOps.exif_transpose(image)
        if image.mode[0] in "IF" or (image.mode in ("1", "L") and not image.has_transparency_data):
            kind = np.int32 if image.mode[0] == "I" else np.float32
            codes = np.nan_to_num(np.asarray(image, kind), posinf=0, neginf=0)
            return codes[..., None], codes, aspect
        pixels = np.asarray(image.convert("RGBA").convert("RGBa"))
        return pixels, pixels.view(">u4")[..., 0].astype(np.uint32), aspect
    except GeometryError:
        raise
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        raise GeometryError(
            f"The image has over {MAX_PIXELS:,} pixels, the limit. Crop it."
        ) from None
    except Exception:  # Pillow has no one error for what it cannot decode
        raise GeometryError("The image is damaged or of a rare kind. Save it as PNG.") from None


def _distance(pixels: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """How far each pixel is from a colour, in the channel in which it is furthest."""
    return np.max([np.abs(pixels[..., i] - np.float32(c)) for i, c in enumerate(colour)], axis=0)


def _labelled(codes: np.ndarray, labels: np.ndarray, colours: bool) -> list[Trace]:
    check_outlines(len(labels))
    index = np.where(np.isin(codes, labels), np.searchsorted(labels, codes) + 1, 0)
    traces, lost = [], 0
    for label, (rows, columns) in zip(labels, ndimage.find_objects(index), strict=True):
        name = f"{label >> 8:06x}" if colours else f"{label:.10g}"
        found = _contours(codes[rows, columns] == label, complex(columns.start, rows.start))
        traces += [replace(trace, name=part) for part, trace in parts_named(name, found)]
        lost += not found
    note = "Took each value in the image as the label of a shape."
    note += f" Left out {counted(lost, 'label')} of under {_SPECK} pixels." * bool(lost)
    return [trace.noting(note) for trace in traces]


def _shaded(pixels: np.ndarray, background: np.ndarray) -> list[Trace]:
    """Trace where the colour is halfway between those of the background and of the shapes."""
    contrast = _distance(pixels, background)
    inside = contrast > (ndimage.uniform_filter(contrast, 3).max() / 2)
    cover = contrast / (level := np.median(contrast[inside]))
    colour = np.median(pixels[inside], axis=0)
    others = (cover > 0.1) & (_distance(pixels, colour) > 0.15 * level)
    doubt = "The image has areas of a third shade, which may be lost or misplaced. Save a mask."
    doubts = (doubt,) * bool(ndimage.minimum_filter(others, 7).any())
    kind = "light on dark" if colour[:3].sum() > background[:3].sum() else "dark on light"
    note = f"Traced what is {'opaque' if len(colour) == 4 and not background[3] else kind}."
    return [replace(t, doubts=doubts).noting(note) for t in _contours(cover, 0)]


def _contours(cover: np.ndarray, corner: complex) -> list[Trace]:
    """Marching squares, in columns and rows. A level just off ½ meets no pixel's centre."""
    cover = np.pad(cover.astype(np.float32), 1)
    changes = [np.diff(cover > 0.5, axis=axis) for axis in (0, 1)]
    check_count(sum(map(np.count_nonzero, changes)))
    # The steps of a mask that was enlarged are several pixels wide.
    steps = [np.diff(np.flatnonzero(changes[i].any(axis=1 - i))) for i in (0, 1)]
    step = float(np.median(np.concatenate(steps))) if min(map(len, steps)) > 12 else 1
    step = step if step <= 16 else 1
    hard = np.all((cover == 0) | (cover == 1))
    tracer = contourpy.contour_generator(z=cover, fill_type="OuterOffset")
    shapes, specks = [], 0
    for points, starts in zip(*tracer.filled(0.4999, np.inf), strict=True):
        rings = np.split(
            np.asarray(points) @ [1, 1j] + corner - (0.5 + 0.5j), np.asarray(starts)[1:-1]
        )
        large = [z[:-1] for z in rings if abs(signed_area(z)) > _SPECK - 1]
        specks += len(rings) - len(large)
        shapes += [tuple(large)] * bool(large)
    note = f"Left out {counted(specks, 'speck')}: shapes or holes of under {_SPECK} pixels."
    return [
        Trace("", rings, notes=(note,) * bool(specks), pixel=step if hard else _ripple(rings[0]))
        for rings in shapes
    ]


def _ripple(ring: np.ndarray) -> float:
    """How far a grey edge may be from the true one. Blur or JPEG can have greyed a staircase."""
    smooth = ndimage.gaussian_filter1d(ring, 4, mode="wrap")
    rough = ring - smooth - ndimage.gaussian_filter1d(ring - smooth, 4, mode="wrap")
    across = (rough * np.exp(-1j * np.angle(np.gradient(smooth)))).imag
    return float(np.clip(5 * np.quantile(np.abs(across), 0.7), 0.25, 1))


def _placed(trace: Trace, size: tuple[int, ...], aspect: float) -> Trace:
    """With y upwards, and a doubt if the frame may have cut the shape."""
    z, (height, width) = trace.rings[0], size
    doubts = list(trace.doubts)
    if np.min([z.real, z.imag, width - z.real, height - z.imag]) < 0.1:
        doubts.append("The shape meets the edge of the image. If that cuts it, a side is false.")
    area = abs(sum(map(signed_area, trace.rings)))  # holes run the other way
    if area < 3 * sum(np.abs(np.diff(ring)).sum() for ring in trace.rings):
        doubts.append(
            "The shape is only a few pixels wide, which limits the result to a digit or two. If it "
            "is a line drawn round what you mean, fill it."
        )
    rings = tuple(z.real + 1j * aspect * (height - z.imag) for z in trace.rings)
    return replace(trace, rings=rings, unit="px", doubts=tuple(doubts))
