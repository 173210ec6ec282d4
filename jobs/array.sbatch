#!/bin/bash
# One part of an ensemble: task N runs EACH trajectories, or repeats of rare, from number N * EACH, into
# OUTPUT.parts/N.h5. submit-array.sh submits the array together with its merge.
#
#   sbatch --array=0-9 [SBATCH_OPTION]... jobs/array.sbatch EACH [COMMAND] CASE OUTPUT [OPTION]...
#
#SBATCH --job-name=fddft-array
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --time=1:00:00

# sbatch runs a copy of this script. SLURM knows the original's path, which it may follow with the arguments.
original=$(unset "${!SQUEUE_@}" SLURM_CLUSTERS; squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o)
[[ $original == /* ]] || original=$SLURM_SUBMIT_DIR/$original
# shellcheck source=jobs/common.sh
source "${FDDFT_JOBS:-$(dirname "${original%%.sbatch*}")}/common.sh" || exit 1

read_command "${2:-}"
(($# >= 3 + command_words)) || refuse "Usage: sbatch --array=0-LAST array.sbatch EACH [COMMAND] CASE OUTPUT [OPTION]..."
require_array submit-array.sh
require_count EACH "$1"
each=$1 task=$SLURM_ARRAY_TASK_ID
shift $((1 + command_words))
case=$1 parts=$2.parts
shift 2
if [[ $fddft_command == rare ]]; then
    size=(--part --repeats "$each")
else
    size=(--set "ensemble.trajectories=$each")
fi

mkdir -p -- "$parts" || exit 1
# The last --set of a key wins, so no option can make the parts overlap.
launch "$case" "$parts/$task.h5" "$@" "${size[@]}" --set "ensemble.first=$((task * each))"
