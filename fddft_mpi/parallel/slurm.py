"""Asks SLURM about the job that this process is in."""

import contextlib
import os
import subprocess


def squeue(*options: str) -> dict[str, str]:
    """The rest of each line by its first word. Empty if SLURM does not answer."""
    # The user's defaults for squeue would hide the job, or ask another cluster.
    theirs = ("SQUEUE_", "SLURM_CLUSTERS")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(theirs)}
    with contextlib.suppress(OSError, ValueError, subprocess.SubprocessError):
        listing = subprocess.check_output(
            ["squeue", "--noheader", *options],
            env=environment,
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            text=True,
            timeout=20,
        )
        return dict(line.partition(" ")[::2] for line in listing.splitlines())
    return {}


def time_left() -> str:
    """As SLURM writes it; empty outside a job."""
    job = os.environ.get("SLURM_JOB_ID", "")
    # The last task of an array has the array's own number, which lists its siblings too.
    return squeue("--jobs", job, "--format", "%A %L").get(job, "") if job.isdecimal() else ""


def step_name() -> str:
    """Unless srun was given another, that of the program which it started, or of the file of --multi-prog."""
    job, step = os.environ.get("SLURM_JOB_ID", ""), os.environ.get("SLURM_STEP_ID", "")
    if not (job.isdecimal() and step.isdecimal()):
        return ""
    names = set(squeue(f"--steps={job}.{step}", "--format", "%i %j").values())
    return names.pop() if len(names) == 1 else ""
