#!/bin/bash
# One point of a sweep: task N sets KEY to value number N, from 0, and writes FOLDER/KEY=VALUE.h5.
# submit-sweep.sh counts the values and submits the array.
#
#   sbatch --array=0-2 [SBATCH_OPTION]... jobs/sweep.sbatch [COMMAND] CASE FOLDER KEY VALUE... [-- OPTION...]
#
#SBATCH --job-name=fddft-sweep
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --time=1:00:00

# sbatch runs a copy of this script. SLURM knows the original's path, which it may follow with the arguments.
original=$(unset "${!SQUEUE_@}" SLURM_CLUSTERS; squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o)
[[ $original == /* ]] || original=$SLURM_SUBMIT_DIR/$original
# shellcheck source=jobs/common.sh
source "${FDDFT_JOBS:-$(dirname "${original%%.sbatch*}")}/common.sh" || exit 1

read_command "$@"
shift "$command_words"
(($# >= 4)) || refuse "Usage: sbatch --array=0-LAST sweep.sbatch [COMMAND] CASE FOLDER KEY VALUE... [-- OPTION...]"
require_array submit-sweep.sh
case=$1 folder=$2 key=$3 task=$SLURM_ARRAY_TASK_ID values=()
shift 3
while (($#)) && [[ $1 != -- ]]; do
    values+=("$1")
    shift
done
(($# == 0)) || shift
((task < ${#values[@]})) || refuse "Task $task has no value. Use --array=0-$((${#values[@]} - 1))."

setting=$key=${values[task]}
# A file's name cannot hold a slash. Escaping % too keeps different values in different files.
name=${setting//'%'/%25}
name=${name//'/'/%2F}
mkdir -p -- "$folder" || exit 1
launch "$case" "$folder/$name.h5" "$@" --set "$setting"
