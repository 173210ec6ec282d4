#!/bin/bash
# A run longer than the time limit: it saves and requeues itself until it is done. scancel ends it.
#
#   sbatch [SBATCH_OPTION]... jobs/requeue.sbatch [COMMAND] CASE OUTPUT [OPTION]...
#   sbatch --nodes=4 --time=12:00:00 jobs/requeue.sbatch long.toml long.h5
#
#SBATCH --job-name=fddft-requeue
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# sbatch runs a copy of this script. SLURM knows the original's path, which it may follow with the arguments.
original=$(unset "${!SQUEUE_@}" SLURM_CLUSTERS; squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o)
[[ $original == /* ]] || original=$SLURM_SUBMIT_DIR/$original
# shellcheck source=jobs/common.sh
source "${FDDFT_JOBS:-$(dirname "${original%%.sbatch*}")}/common.sh" || exit 1

read_command "$@"
shift "$command_words"
(($# >= 2)) || refuse "Usage: sbatch requeue.sbatch [COMMAND] CASE OUTPUT [OPTION]..."
output=$2
for option in "${@:3}"; do
    [[ $option != --overwrite ]] || refuse "--overwrite would start afresh at every restart. Delete $output instead."
done

saved_progress() {
    fddft info --json -- "$output" 2>/dev/null | grep '^ *"saved_progress":'
}

give_up() {
    printf 'error: Not requeued: %s\n' "$1" >&2
    exit 1
}

before=$(saved_progress)
launch "$@"
status=$?
((status == 75)) || exit "$status"
after=$(saved_progress)

# Requeueing after TERM would bring a cancelled job back. SLURM requeues a preempted one itself.
[[ ! $terminated ]] || exit 75
[[ $after != "$before" ]] || give_up "this turn saved no progress. Ask for a longer --time."
restarts=${SLURM_RESTART_COUNT:-0}
((restarts < fddft_max_restarts)) || give_up "$restarts restarts is the most that site.sh allows. Submit it again."

echo "Requeueing job $SLURM_JOB_ID."
scontrol requeue "$SLURM_JOB_ID" || give_up "SLURM refused. Submit it again to carry on."
