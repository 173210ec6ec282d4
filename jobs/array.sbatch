#!/bin/bash
# One part of an ensemble: task N runs EACH trajectories, from number N * EACH, into OUTPUT.parts/N.h5.
# submit-array.sh submits the array together with its merge.
#
#   sbatch --array=0-9 [SBATCH_OPTION]... jobs/array.sbatch EACH CASE OUTPUT [OPTION]...
#
#SBATCH --job-name=fddft-array
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --time=1:00:00

# sbatch runs a copy of this script. SLURM knows the original's path, which it may follow with the arguments.
original=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o)
[[ $original == /* ]] || original=$SLURM_SUBMIT_DIR/$original
# shellcheck source=jobs/common.sh
source "${FDDFT_JOBS:-$(dirname "${original%%.sbatch*}")}/common.sh" || exit 1

(($# >= 3)) || refuse "Usage: sbatch --array=0-LAST array.sbatch EACH CASE OUTPUT [OPTION]..."
require_array submit-array.sh
require_count EACH "$1"
each=$1 case=$2 parts=$3.parts task=$SLURM_ARRAY_TASK_ID
shift 3

mkdir -p -- "$parts" || exit 1
# The last --set of a key wins, so no option can make the parts overlap.
launch "$case" "$parts/$task.h5" "$@" --set "ensemble.trajectories=$each" --set "ensemble.first=$((task * each))"
