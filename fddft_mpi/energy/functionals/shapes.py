"""The weights of a rod and of a sphere, integrated over the cells and over the directions that the grid leaves out."""

import math
from typing import NamedTuple

import numpy as np

_NODES = (
    48  # of Gauss's rule across a cell. Totals are exact, and the error of one weight is about 1e-4 of it
)


class Weight(NamedTuple):
    """A weighted density is n_j = Σ_m values_m ρ_{j+m}."""

    species: int
    values: np.ndarray  # centred
    odd_axis: int | None = None  # along the others it is even


def rod_weights(species: int, radius: float, spacing: float) -> list[Weight]:
    """The mean of the density at its two ends, and its length. An end between two centres is shared by them."""
    reach = math.ceil(radius / spacing - 1e-9)
    centres = np.arange(-reach, reach + 1) * spacing
    ends = sum(np.maximum(1 - np.abs(centres - end) / spacing, 0) for end in (-radius, radius))
    length = np.clip(centres + spacing / 2, -radius, radius) - np.clip(centres - spacing / 2, -radius, radius)
    return [Weight(species, ends / np.sum(ends)), Weight(species, length)]


def _quadrant(r: np.ndarray, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a circle about the corner of the rectangle a × b: the angle of its arc inside, and their common area."""
    a, b = np.minimum(a, r), np.minimum(b, r)
    angle = np.maximum(np.arcsin(b / r) - np.arccos(a / r), 0.0)
    sector = r * r * angle + a * np.sqrt(r * r - a * a) + b * np.sqrt(r * r - b * b)
    return angle, np.where(angle > 0, sector / 2, a * b)


def _sliced(radius: float, edges: list[np.ndarray], axis: int) -> np.ndarray:
    """Over the cells of an octant, by slices across an axis: the surface, the volume, and the normal along that."""
    nodes, shares = np.polynomial.legendre.leggauss(_NODES)
    low, height = edges[axis][:-1, None], np.diff(edges[axis])[:, None]
    z, dz = ((low + height * (nodes + 1) / 2)[..., None, None], (height * shares / 2)[..., None, None])
    a, b = (edges[other] for other in range(3) if other != axis)
    circle = np.sqrt(np.maximum(radius**2 - z**2, 1e-30 * radius**2))
    angle, area = (np.diff(np.diff(one, axis=2), axis=3) for one in _quadrant(circle, a[:, None], b))
    each = [(integrand * dz).sum(axis=1) for integrand in (radius * angle, area, z * angle)]
    return np.moveaxis(np.array(each), 1, 1 + axis)


def _unfolded(octant: np.ndarray, axes: int, odd_axis: int | None) -> np.ndarray:
    values = octant.reshape(octant.shape[:axes]) * 2.0 ** (3 - axes)
    for axis in range(axes):
        sign, rest = -1.0 if axis == odd_axis else 1.0, np.delete(values, 0, axis)
        values = np.concatenate([sign * np.flip(rest, axis), (1 + sign) * values.take([0], axis), rest], axis)
    return values


def sphere_weights(species: int, radius: float, spacing: tuple[float, ...]) -> list[Weight]:
    """Its surface, its volume, and its normal along each axis of the grid."""
    axes = len(spacing)
    edges = [np.r_[0, np.arange(0.5, radius / dx - 1e-9) * dx, radius] for dx in spacing]
    edges += [np.array([0, radius])] * (3 - axes)
    cuts = [_sliced(radius, edges, axis) for axis in range(axes)]
    scalars = [Weight(species, _unfolded(one, axes, None)) for one in np.mean(cuts, axis=0)[:2]]
    return scalars + [Weight(species, _unfolded(cut[2], axes, axis), axis) for axis, cut in enumerate(cuts)]
