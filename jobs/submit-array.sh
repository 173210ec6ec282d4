#!/bin/bash
# Submits PARTS array tasks of EACH trajectories, or repeats of rare, and a job that merges them into OUTPUT.
# If any part stops early, type the same command again. Write each sbatch option as one word.
#
#   jobs/submit-array.sh [SBATCH_OPTION]... PARTS EACH [COMMAND] CASE OUTPUT [OPTION]...
#   jobs/submit-array.sh --time=4:00:00 10 4096 double-well well.h5
#   jobs/submit-array.sh 10 16 rare rare-nucleation rare.h5

# shellcheck source=jobs/common.sh
source "$(dirname -- "$0")/common.sh" || exit 1

read_sbatch_options "$@"
shift "${#sbatch_options[@]}"
read_command "${3:-}"
(($# >= 4 + command_words)) ||
    refuse "Usage: submit-array.sh [--SBATCH_OPTION=VALUE]... PARTS EACH [COMMAND] CASE OUTPUT [OPTION]..."
require_count PARTS "$1"
require_count EACH "$2"
parts=$1
merge_arguments=("$parts" "${@:4+command_words:1}")
for option in "${@:5+command_words}"; do
    [[ $option != --overwrite ]] || merge_arguments+=(--overwrite)
done

array=$(submit --array="0-$((parts - 1))" "$jobs/array.sbatch" "${@:2}") || exit 1
echo "Submitted array job $array"
# Without --kill-on-invalid-dep, the merge of a failed array would wait in the queue for ever.
merge=$(submit --nodes=1 --ntasks=1 --ntasks-per-node=1 --dependency="afterok:$array" --kill-on-invalid-dep=yes \
    "$jobs/merge.sbatch" "${merge_arguments[@]}") || exit 1
echo "Submitted merge job $merge"
