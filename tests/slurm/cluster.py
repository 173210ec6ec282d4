"""A private one-node SLURM with its own munge, on loopback."""

import contextlib
import getpass
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).resolve().parents[2]
PATIENCE_SECONDS = 240

_PROGRAMS = ("mungekey", "munged", "slurmctld", "slurmd", "sbatch", "srun", "scontrol", "squeue", "scancel")
_ENDED = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL", "OUT_OF_MEMORY"}
_CONFIGURATION = """\
ClusterName=local
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.sock
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
MpiDefault=none
MailProg=/bin/true
MessageTimeout=60
MinJobAge=3600
NodeName={host} NodeAddr=127.0.0.1 CPUs=32
PartitionName=debug Nodes={host} Default=YES State=UP
PartitionName=other Nodes={host} State=UP
"""


def _two_free_ports():
    with socket.socket() as one, socket.socket() as other:
        one.bind(("127.0.0.1", 0))
        other.bind(("127.0.0.1", 0))
        return one.getsockname()[1], other.getsockname()[1]


def _has_ended(process):
    """In a container, nobody may reap a daemon."""
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Cluster:
    def __init__(self, folder):
        self.folder = folder
        # Whatever the caller has set for a real cluster must not reach this one.
        theirs = ("SLURM", "SBATCH_", "SRUN_", "SQUEUE_", "SCANCEL_", "SINFO_", "FDDFT_JOBS")
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith(theirs)}
        self.environment.update(
            SLURM_CONF=str(folder / "slurm.conf"),
            PYTHONPATH=str(ROOT),
            PATH=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"]),
        )

    def attempt(self, *command, cwd=None):
        return subprocess.run(
            [str(word) for word in command],
            cwd=cwd,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=PATIENCE_SECONDS,
        )

    def call(self, *command, cwd=None):
        done = self.attempt(*command, cwd=cwd)
        assert done.returncode == 0, f"{command} gave {done.returncode}:\n{done.stdout}{done.stderr}"
        return done.stdout

    def until(self, condition, what):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (answer := condition()):
            if time.monotonic() > deadline:
                logs = [f"{log.name}:\n{log.read_text()[-2000:]}" for log in self.folder.glob("*.log")]
                pytest.fail("\n".join([f"Gave up waiting for {what}.", *logs]))
            time.sleep(0.1)
        return answer

    def start(self):
        if missing := [name for name in _PROGRAMS if not shutil.which(name, path=self.environment["PATH"])]:
            pytest.fail(
                f"These tests need SLURM and munge, and cannot find {', '.join(missing)}. "
                "Install the packages slurm-wlm and munge.",
                pytrace=False,
            )
        folder, host = self.folder, socket.gethostname().partition(".")[0]
        folder.chmod(0o755)  # munged insists that everyone can reach its socket
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "slurm.conf").write_text(
            _CONFIGURATION.format(folder=folder, host=host, user=getpass.getuser(), ports=_two_free_ports())
        )
        self.call("mungekey", "--create", f"--keyfile={folder}/munge.key")
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
        self.call("munged", f"--socket={folder}/munge.sock", *files)
        self.call("slurmctld")
        self.call("slurmd")
        self.until(lambda: "State=IDLE " in self.attempt("scontrol", "show", "node").stdout, "the node")

    def cancel_all(self):
        if jobs := self.call("squeue", "--noheader", "--format=%A").split():
            self.attempt("scancel", *jobs)
            self.until(lambda: not self.call("squeue", "--noheader"), "an empty queue")

    def stop(self):
        for name in ("slurmd", "slurmctld", "munge"):
            with contextlib.suppress(FileNotFoundError, psutil.NoSuchProcess):
                daemon = psutil.Process(int((self.folder / f"{name}.pid").read_text()))
                daemon.terminate()
                deadline = time.monotonic() + 30
                while not _has_ended(daemon):
                    if time.monotonic() > deadline:
                        daemon.kill()
                    time.sleep(0.1)


class Job:
    """A job or a job array, submitted from `folder`."""

    def __init__(self, cluster, number, folder):
        self.cluster, self.number, self.folder = cluster, number, folder

    def field(self, name):
        """One value for each task of an array."""
        listing = self.cluster.call("scontrol", "--oneliner", "show", "job", self.number)
        return re.findall(rf"\b{name}=(\S+)", listing)

    def has_ended(self):
        return set(self.field("JobState")) <= _ENDED

    def outcome(self):
        """Waits for the end, and gives the state and the exit status of each task."""
        self.cluster.until(self.has_ended, f"the end of job {self.number}")
        print(self.log())  # pytest shows it if the test fails
        return [f"{s} {c}" for s, c in zip(self.field("JobState"), self.field("ExitCode"), strict=True)]

    def until(self, condition, what):
        def met():
            assert not self.has_ended(), f"The job ended before {what}:\n{self.log()}"
            return condition()

        self.cluster.until(met, what)

    def log(self):
        logs = sorted(self.folder.glob(f"slurm-{self.number}[._]*"))
        return "".join(log.read_text() for log in logs)
