"""Free energies and exact results of hard cores, written apart from the package's own."""

import math

import numpy as np
from scipy import special

from fddft_mpi.energy.functionals.shapes import rod_weights, sphere_weights

THEORIES = {
    "rods": {"model": "hard-rods"},
    "rosenfeld": {"model": "hard-spheres", "hard_core": "rosenfeld"},
    "white-bear": {"model": "hard-spheres"},
}


def pressure(theory, rho):
    """Over T, for σ = 1: Tonks's, Percus and Yevick's by the compressibility, and Carnahan and Starling's."""
    if theory == "rods":
        return rho / (1 - rho)
    eta = math.pi * rho / 6
    return rho * (1 + eta + eta**2 - eta**3 * (theory == "white-bear")) / (1 - eta) ** 3


def percus_yevick(k, rho):
    """S(k)/ρ for σ = 1, from Wertheim's direct correlation function (Phys. Rev. Lett. 10, 321)."""
    eta, (r, shares) = math.pi * rho / 6, np.polynomial.legendre.leggauss(80)
    r = (r + 1) / 2
    first, second = (1 + 2 * eta) ** 2, 6 * eta * (1 + eta / 2) ** 2
    direct = -(first - second * r + eta * first * r**3 / 2) / (1 - eta) ** 4
    return 1 / (1 - rho * 2 * np.pi * (np.sinc(np.multiply.outer(k, r) / np.pi) * r**2 * direct) @ shares)


def rods_at_a_wall(x, rho):
    """The wall acts as a fixed rod, so this is ρg(x + 1) of Zernike and Prins (Z. Phys. 41, 184)."""
    p = pressure("rods", rho)
    gaps = [np.asarray(x, float) - n for n in range(int(np.max(x)) + 1)]
    return sum(
        (gap >= 0) * p ** (n + 1) * gap**n * np.exp(-p * np.abs(gap)) / math.factorial(n)
        for n, gap in enumerate(gaps)
    )


def _phi(theory, radii, n):
    """Of n[species][weight]. Roth, J. Phys.: Condens. Matter 22, 063102, has all three."""
    eta = n[:, 1].sum(axis=0)
    if theory == "rods":
        return -n[:, 0].sum(axis=0) * np.log(1 - eta)
    zeroth, first, second = (np.tensordot(each, n, 1) for each in (radii**-2.0, 1 / radii, radii**0))
    n0, n1, n2, v1, v2 = (
        zeroth[0] / 4 / np.pi,
        first[0] / 4 / np.pi,
        second[0],
        first[2:] / 4 / np.pi,
        second[2:],
    )
    third = 1 / (24 * np.pi * (1 - eta) ** 2)
    if theory == "white-bear":
        # The series of (η + (1 − η)² ln(1 − η))/η² has no cancellation.
        series = np.polyval([*(-2 / (k * (k - 1) * (k - 2)) for k in range(40, 2, -1)), 1.5], eta)
        large = np.where(eta.real < 0.3, 0.5, eta)
        closed = (large + (1 - large) ** 2 * np.log(1 - large)) / large**2
        third = third * np.where(eta.real < 0.3, series, closed) * 2 / 3
    overlap = n1 * n2 - (v1 * v2).sum(axis=0)
    return -n0 * np.log(1 - eta) + overlap / (1 - eta) + (n2**3 - 3 * n2 * (v2**2).sum(axis=0)) * third


def _correlated(field, values, sign=1):
    centre, axes = np.array(values.shape) // 2, tuple(range(field.ndim))
    return sum(value * np.roll(field, sign * (centre - at), axes) for at, value in np.ndenumerate(values))


def excess(theory, diameters, densities, boxes):
    """The energy over T and a cell's volume, up to a constant beside reservoirs, and φ/T, by sums in real space."""
    grid, radii = boxes[0].grid, np.array(diameters) / 2
    weights = [
        rod_weights(0, radius, *grid.spacing) if theory == "rods" else sphere_weights(0, radius, grid.spacing)
        for radius in radii
    ]
    margins = [
        0 if wraps else int(max(diameters) / dx) + 3
        for dx, wraps in zip(grid.spacing, grid.periodic, strict=True)
    ]
    wide = []
    for density, box in zip(densities, boxes, strict=True):
        # NaN stands for what lies behind a wall. A corner between reservoirs holds their mean.
        total, count = np.pad(density, [(one, one) for one in margins]), 0
        for axis, (cells, margin) in enumerate(zip(grid.shape, margins, strict=True)):
            shape, sides = (
                [-1] + [1] * (grid.axes - 1 - axis),
                [box.reservoirs.get((axis, end), np.nan) for end in (0, 1)],
            )
            total = total + np.pad(np.zeros(cells), margin, constant_values=sides).reshape(shape)
            count = count + np.pad(np.zeros(cells), margin, constant_values=1).reshape(shape)
        wide.append(np.nan_to_num(total / np.maximum(count, 1)))
    n = np.array(
        [[_correlated(field, one.values) for one in own] for field, own in zip(wide, weights, strict=True)]
    )
    felt = np.zeros_like(wide)
    for species, place in np.ndindex(n.shape[:2]):
        nudged = n.astype(complex)
        nudged[species, place] += 1e-30j
        slope = _phi(theory, radii, nudged).imag * 1e30
        felt[species] += _correlated(slope, weights[species][place].values, -1)
    inner = [slice(margin, margin + cells) for margin, cells in zip(margins, grid.shape, strict=True)]
    return _phi(theory, radii, n).sum(), felt[(..., *inner)]


def spheres_at_a_wall(x, theory, rho, spacing=0.005, length=12.0):
    """By Picard's iteration in a slit, with the weights' exact transforms. It shares nothing with the package."""
    centres = (np.arange(round((length + 2) / spacing)) + 0.5) * spacing
    k, inside = 2 * np.pi * np.fft.rfftfreq(len(centres), spacing), centres < length
    volume = np.pi / 6 * (special.spherical_jn(0, k / 2) + special.spherical_jn(2, k / 2))
    spectra, radii = np.array([np.pi * np.sinc(k / 2 / np.pi), volume, 1j * k * volume]), np.array([0.5])

    def felt(density):
        n = np.fft.irfft(np.fft.rfft(density) * spectra)
        slopes = [_phi(theory, radii, (n + 1e-30j * unit[:, None])[None]).imag * 1e30 for unit in np.eye(3)]
        return np.fft.irfft((np.fft.rfft(slopes) * spectra.conj()).sum(axis=0))

    level, logarithm = np.log(rho) + felt(np.full(len(centres), rho))[0], np.full(len(centres), np.log(rho))
    while np.abs(change := (level - felt(np.exp(logarithm) * inside) - logarithm) * inside).max() > 1e-5:
        logarithm += 0.02 * change
    return np.exp(np.interp(x, centres, logarithm))


def mixed_pressure(diameters, densities):
    """Over T, by Boublík, and Mansoori, Carnahan, Starling and Leland (doi:10.1063/1.1675048)."""
    z0, z1, z2, z3 = (np.pi / 6 * np.dot(densities, np.power(diameters, n)) for n in range(4))
    return 6 / np.pi * (z0 / (1 - z3) + 3 * z1 * z2 / (1 - z3) ** 2 + (3 - z3) * z2**3 / (1 - z3) ** 3)


def rods_structure(k, lengths, densities):
    """S[a][b][k]. The gaps between rods are exponential and their kinds independent, so the sums are geometric."""
    lengths, densities = np.array(lengths), np.array(densities)
    p, shares = densities.sum() / (1 - densities @ lengths), densities / densities.sum()
    gap, halves = p / (p - 1j * k), np.exp(0.5j * np.outer(lengths, k))
    ahead = halves[:, None] * halves * gap / (1 - gap * (shares @ halves**2))
    return np.diag(densities)[..., None] + 2 * np.outer(densities, shares)[..., None] * ahead.real


def mixed(diameters, densities):
    """The keys of a mixture."""
    both = zip("ab", diameters, densities, strict=True)
    return {"species": {name: {"sigma": size, "density": rho} for name, size, rho in both}}


def at_contact(profile):
    """From the first two cells, between which the logarithm is nearly straight."""
    return profile[..., 0] ** 1.5 / profile[..., 1] ** 0.5
