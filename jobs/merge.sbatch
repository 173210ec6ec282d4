#!/bin/bash
# Joins the first PARTS files that array.sbatch wrote in OUTPUT.parts into OUTPUT, and keeps them.
#
#   sbatch [--dependency=afterok:ARRAY_JOB] jobs/merge.sbatch PARTS OUTPUT [--overwrite]
#
#SBATCH --job-name=fddft-merge
#SBATCH --ntasks=1
#SBATCH --time=0:30:00

# sbatch runs a copy of this script. SLURM knows the original's path, which it may follow with the arguments.
original=$(unset "${!SQUEUE_@}" SLURM_CLUSTERS; squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o)
[[ $original == /* ]] || original=$SLURM_SUBMIT_DIR/$original
# shellcheck source=jobs/common.sh
source "${FDDFT_JOBS:-$(dirname "${original%%.sbatch*}")}/common.sh" || exit 1

(($# >= 2)) || refuse "Usage: sbatch merge.sbatch PARTS OUTPUT [--overwrite]"
require_count PARTS "$1"
parts=$1 output=$2
shift 2

# By number, since a wildcard would overlook a missing part and take in a stale one.
files=()
for ((task = 0; task < parts; task++)); do
    files+=("$output.parts/$task.h5")
done
fddft merge --output="$output" "$@" -- "${files[@]}"
