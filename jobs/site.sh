# shellcheck shell=bash disable=SC2034
# ============================== SITE SETTINGS: the only file to edit ==============================
# Every job and both submit scripts read this file. As it stands, it uses python and mpirun from PATH.

# Account and partition. sbatch needs them before the job starts: the submit scripts pass them on,
# and plain sbatch sees them once you have typed `source jobs/site.sh`.
# export SBATCH_ACCOUNT=my-project
# export SBATCH_PARTITION=compute

# Modules and the Python environment.
# module load mpich
# source "$HOME/fddft_mpi/.venv/bin/activate"
fddft_python=python

# What starts one rank for each task of the job. It must match the MPI library that mpi4py loads:
# (mpirun) from that library, (srun --mpi=pmi2) with MPICH, or (srun --mpi=pmix) with Open MPI.
fddft_launcher=(mpirun)

# requeue.sbatch gives up after so many restarts.
fddft_max_restarts=100
