"""The mean electric potential ψ, which is the energy of a unit charge."""

from collections.abc import Iterator, Sequence
from typing import Any

from fddft_mpi.plots.lines import BANDS, Drawing, draw, finish, look, look_at
from fddft_mpi.plots.run import Run, samples_to_compare
from fddft_mpi.plots.statistics.maps import Layer, field_map
from fddft_mpi.plots.statistics.profiles import line_caption, position_label
from fddft_mpi.plots.style import panels

_POTENTIAL = Layer("potential ⟨ψ⟩", "electric_potential_mean", "cividis")


def _has_potential(run: Run) -> bool:
    return _POTENTIAL.variable in run and bool(run.wide_axes)


def _profiles(lines: Sequence[tuple[Run, int, dict[str, Any]]], when: str) -> Drawing:
    (figure, (panel,)), runs = panels(), [run for run, _, _ in lines]
    for run, sample, style in lines:
        draw(panel, run.positions, *run.estimate(_POTENTIAL.variable, sample, *run.line), **style)
    panel.set(xlabel=position_label(runs), ylabel=_POTENTIAL.label)
    caption = line_caption(f"The mean electric potential, or energy of a unit charge{when}", runs)
    return "electric-potential", f"{caption} {BANDS}", finish(figure, "")


def electric_potential(run: Run) -> Iterator[Drawing]:
    if not _has_potential(run):
        return
    yield _profiles([(run, sample, look_at(run, sample)) for sample in run.snapshots], ", as time goes on")
    if figure := field_map(run, [_POTENTIAL]):
        yield "electric-potential-map", "The mean electric potential, drawn as the density is.", figure


def compared_potentials(runs: Sequence[Run]) -> Iterator[Drawing]:
    if len(having := list(filter(_has_potential, runs))) > 1:
        chosen = zip(having, samples_to_compare(having), strict=True)
        yield _profiles([(run, at, look(run, runs, f"t = {run.times[at]:.6g}")) for run, at in chosen], "")
