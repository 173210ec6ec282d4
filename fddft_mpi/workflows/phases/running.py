"""`phase-diagram` from its request to its summary. It takes one process, and is too short for checkpoints."""

from fddft_mpi.storage import destination
from fddft_mpi.storage.results import Results
from fddft_mpi.workflows.driver import Request
from fddft_mpi.workflows.memory import require_grid_fits
from fddft_mpi.workflows.phases.file import write_phase_diagram
from fddft_mpi.workflows.phases.summary import describe_phases, summarise_phases
from fddft_mpi.workflows.progress import Progress


def run_phase_diagram(request: Request) -> None:
    path, progress = destination.resolve(request.path), Progress(request.quiet)
    case = destination.case_for(path, request.read_case, request.overwrite)
    require_grid_fits(case.settings)
    if not write_phase_diagram(case, path, request.overwrite):
        progress.say(f"{path} already holds this case, finished. There is nothing to do.")
    with Results(path) as results:
        progress.warn_of_each(results.warnings)
        progress.say(describe_phases(summarise_phases(results)))
