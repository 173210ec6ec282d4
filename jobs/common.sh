# shellcheck shell=bash
# What the scripts in this folder share. Settings belong in site.sh.

jobs=$(dirname -- "${BASH_SOURCE[0]}")
# shellcheck source=jobs/site.sh
source "$jobs/site.sh" || exit 1
set -u # only now, since module systems read unset variables

refuse() {
    printf 'error: %s\n' "$1" >&2
    exit 2
}

require_count() {
    [[ $2 =~ ^[1-9][0-9]*$ ]] || refuse "$1 must be a positive whole number, not '$2'."
}

require_array() {
    [[ ${SLURM_ARRAY_TASK_ID:-} ]] || refuse "This script runs as a job array. Submit it with $1."
}

# Takes the options at the front of a submit script's arguments.
read_sbatch_options() {
    sbatch_options=()
    while [[ ${1:-} == -* ]]; do
        sbatch_options+=("$1")
        shift
    done
}

# Takes the optional command ahead of CASE. Sets `command_words`, for the caller to shift by.
# shellcheck disable=SC2034
read_command() {
    fddft_command=run command_words=0
    if [[ ${1:-} =~ ^(run|particles|rare)$ && ! -f $1 ]]; then
        fddft_command=$1 command_words=1
    fi
}

# Prints the new job's number.
submit() {
    local answer
    answer=$(FDDFT_JOBS=$(realpath -- "$jobs") sbatch --parsable ${sbatch_options[@]+"${sbatch_options[@]}"} "$@") &&
        echo "${answer%%;*}"
}

fddft() {
    "$fddft_python" -m fddft_mpi "$@"
}

# Open MPI's mpirun answers TERM by killing its ranks within a second, as they save. It is started with TERM
# blocked; the ranks are not, since it clears their masks.
shield_open_mpi() {
    [[ ${fddft_launcher[0]##*/} =~ ^(mpirun|mpiexec) ]] || return 0
    [[ $("${fddft_launcher[0]}" --version 2>&1) =~ Open\ ?(MPI|RTE) ]] || return 0
    fddft_launcher=("$fddft_python" -c 'import os, signal, sys
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
os.execvp(sys.argv[1], sys.argv[1:])' "${fddft_launcher[@]}")
}

# launch CASE OUTPUT [OPTION]...: runs the command on every task of the job, and returns its exit status.
# Sets `terminated` if SLURM is ending the job.
# shellcheck disable=SC2034
launch() {
    local pid status interrupted=yes
    terminated=
    # After sbatch --export=NONE, srun would keep what site.sh has set from the ranks.
    export SLURM_EXPORT_ENV=ALL
    shield_open_mpi
    # In the background, because bash runs no trap until a foreground command has ended.
    "${fddft_launcher[@]}" "$fddft_python" -m fddft_mpi "${fddft_command:-run}" "$1" --output="$2" "${@:3}" &
    pid=$!
    trap 'interrupted=yes; kill -USR1 "$pid" 2>/dev/null' USR1
    # SLURM sends TERM to the ranks itself. The shell must outlive it, or they are killed as they save.
    trap 'interrupted=yes terminated=yes' TERM
    while [[ $interrupted ]]; do
        interrupted=
        wait "$pid"
        status=$?
    done
    return "$status"
}
