"""Works out a case's phase diagram, landscapes and nucleus, and writes them as a results file."""

import os
from typing import Any

import numpy as np

from fddft_mpi.case import dynamics
from fddft_mpi.case.case import Case, differences
from fddft_mpi.energy.model import Model
from fddft_mpi.errors import InputError, RunError
from fddft_mpi.keys import AXES
from fddft_mpi.planning.models import build_model
from fddft_mpi.storage import destination
from fddft_mpi.storage.results import Results
from fddft_mpi.storage.variables import COORDINATES, Variable
from fddft_mpi.storage.writer import Layout, writing
from fddft_mpi.theory.landscapes import landscapes
from fddft_mpi.theory.nucleus import NoNucleus, critical_nucleus
from fddft_mpi.theory.phase_diagram import phase_diagram
from fddft_mpi.workflows.phases.summary import PHASE_DIAGRAM

_SECTIONS = ("grid.", "boundary.", "fluid.")  # the others change nothing here
_COORDINATES = {
    "temperature": "temperature",
    "supersaturation": "density of the vapour over that of the coexisting vapour",
    "density": "density",
    "density_1": "density of the lower half of the box",
    "density_2": "density of the upper half of the box",
    "mode": "rank of the eigenvalue",
    **{name: COORDINATES[name] for name in AXES},
}
VARIABLES = {
    "vapour_density": Variable("temperature", "density of the coexisting vapour"),
    "liquid_density": Variable("temperature", "density of the coexisting liquid"),
    "chemical_potential": Variable("temperature", "chemical potential at coexistence"),
    "pressure": Variable("temperature", "pressure at coexistence"),
    "vapour_spinodal": Variable("temperature", "density at which the vapour turns unstable"),
    "liquid_spinodal": Variable("temperature", "density at which the liquid turns unstable"),
    "grand_potential": Variable(
        "supersaturation density", "grand potential per volume of the uniform fluid", "f(rho) - mu rho"
    ),
    "bulk_barrier": Variable(
        "supersaturation", "barrier per volume of the uniform fluid", "top of f - mu rho, less the vapour's"
    ),
    "two_density_grand_potential": Variable(
        "density_1 density_2",
        "grand potential per volume with two densities",
        "of the box made periodic and halved along x, without the external potential",
    ),
    "two_density_chemical_potential": Variable("", "chemical potential of the two-density surface"),
    "nucleus_density": Variable("space", "density of the critical nucleus"),
    "metastable_density": Variable("space", "density of the metastable state"),
    "nucleation_barrier": Variable(
        "",
        "nucleation barrier",
        "Omega of the nucleus less that of the metastable state, with the cross-section",
    ),
    "nucleus_particles": Variable("", "particles in the nucleus beyond those of the metastable state"),
    "nucleus_curvature": Variable(
        "mode",
        "lowest curvatures of Omega at the nucleus",
        "eigenvalues of sqrt(rho) (d mu / d rho) sqrt(rho)",
    ),
}


def _work_out(case: Case, model: Model) -> tuple[dict[str, Any], dict[str, Any], list[str]]:
    """Variables with their coordinates, attributes, and warnings."""
    diagram = phase_diagram(case.fluid, model)
    warnings = [model.pairs.doubt] if model.pairs and model.pairs.doubt else []
    values = dict(vars(diagram))
    critical = values.pop("critical") or (np.nan, np.nan)
    attributes = {"critical_temperature": critical[0], "critical_density": critical[1]}
    if diagram.critical is None:
        warnings.append("No critical point was found: the spinodals do not meet at any temperature tried.")
    if found := landscapes(model):
        values |= vars(found)
    else:
        warnings.append(
            f"No two phases coexist at fluid.temperature = {model.temperature:g}, so there are no landscapes."
        )
    try:
        nucleus = critical_nucleus(model)
    except NoNucleus as reason:
        attributes["no_nucleus"] = str(reason)
    else:
        values |= dict(zip(AXES, model.grid.centres, strict=False)) | {
            "mode": np.arange(len(nucleus.curvatures)),
            "nucleus_density": nucleus.density,
            "metastable_density": nucleus.metastable,
            "nucleation_barrier": nucleus.barrier,
            "nucleus_particles": nucleus.excess_particles,
            "nucleus_curvature": nucleus.curvatures,
        }
    return values, attributes | {"kernel_total": model.kernel.total if model.kernel else 0.0}, warnings


def _holds(results: Results | None, case: Case) -> bool:
    if results is None:
        return False
    with results:
        destination.require_source(results, PHASE_DIAGRAM)
        found = differences(destination.settings_of(results), case.settings)
    if found := [line for line in found if line.startswith(_SECTIONS)]:
        raise InputError(
            f"{results.path} holds another case. It has\n  "
            + "\n  ".join(found)
            + "\nChoose another file with -o, or replace it with --overwrite."
        )
    return True


def write_phase_diagram(case: Case, path: str | os.PathLike[str], overwrite: bool = False) -> bool:
    """False if the file holds it already. Call it on one process."""
    if case.settings.species:
        raise InputError(
            "phase-diagram is for a single fluid, and this case has [species]. To see whether a uniform mixture "
            "is stable, use fddft check."
        )
    if case.functional or dynamics.is_signed(case.settings):
        cause = "fluid.functional has no formula" if case.functional else "this field is signed"
        raise InputError(f"phase-diagram needs the free energy of a uniform fluid of particles, and {cause}.")
    path, model = destination.resolve(path), build_model(case.settings, case.potential_function)
    if model.heating:
        raise InputError(
            "A phase diagram's landscapes and nucleus are for one temperature, and fluid.temperature depends on t. "
            f"Choose one, as with --set fluid.temperature={model.coldest:.6g}."
        )
    # First without the lock, so that a file in a read-only folder is recognised.
    if not overwrite and _holds(destination.existing(path), case):
        return False
    lock = destination.take(path)
    try:
        if not overwrite and _holds(destination.existing(path), case):
            return False
        values, attributes, warnings = _work_out(case, model)
        with writing(path, Layout(VARIABLES, _COORDINATES, model.grid.axes), lock.confirm) as writer:
            writer.write_all(values)
            writer.file.attrs.update(attributes)
            writer.write_header(
                source=PHASE_DIAGRAM,
                settings=case.settings,
                complete=True,
                progress=1.0,
                trajectories=0,
                warnings=warnings,
            )
    except OSError as error:
        raise RunError(f"Cannot write {path}: {error.strerror}. Make room, and run it again.") from error
    finally:
        lock.release()
    return True
