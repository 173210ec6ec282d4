#!/bin/bash
# Submits one array task for each VALUE of KEY. Each writes FOLDER/KEY=VALUE.h5.
# If any stops early, type the same command again. Write each sbatch option as one word.
#
#   jobs/submit-sweep.sh [SBATCH_OPTION]... [COMMAND] CASE FOLDER KEY VALUE... [-- OPTION...]
#   jobs/submit-sweep.sh --time=4:00:00 double-well wells fluid.temperature 0.5 1 2 -- --set time.end=1e4

# shellcheck source=jobs/common.sh
source "$(dirname -- "$0")/common.sh" || exit 1

read_sbatch_options "$@"
shift "${#sbatch_options[@]}"
read_command "$@"
count=0
for value in "${@:4+command_words}"; do
    [[ $value != -- ]] || break
    count=$((count + 1))
done
((count)) || refuse "Usage: submit-sweep.sh [--SBATCH_OPTION=VALUE]... [COMMAND] CASE FOLDER KEY VALUE... [-- OPTION...]"

sweep=$(submit --array="0-$((count - 1))" "$jobs/sweep.sbatch" "$@") || exit 1
echo "Submitted sweep job $sweep"
