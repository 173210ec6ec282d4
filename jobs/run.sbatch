#!/bin/bash
# One run across several nodes. If it stops early (exit status 75), submit it again to carry on.
#
#   sbatch [SBATCH_OPTION]... jobs/run.sbatch [COMMAND] CASE OUTPUT [OPTION]...
#   sbatch --nodes=4 --ntasks-per-node=64 jobs/run.sbatch double-well well.h5 --set ensemble.seed=1
#
#SBATCH --job-name=fddft
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --time=1:00:00

# sbatch runs a copy of this script. SLURM knows the original's path, which it may follow with the arguments.
original=$(unset "${!SQUEUE_@}" SLURM_CLUSTERS; squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o)
[[ $original == /* ]] || original=$SLURM_SUBMIT_DIR/$original
# shellcheck source=jobs/common.sh
source "${FDDFT_JOBS:-$(dirname "${original%%.sbatch*}")}/common.sh" || exit 1

read_command "$@"
shift "$command_words"
(($# >= 2)) || refuse "Usage: sbatch run.sbatch [COMMAND] CASE OUTPUT [OPTION]..."
launch "$@"
