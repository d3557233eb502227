#!/bin/bash
# Runs a pipeline on one node, with a worker process on each core. Activate hsipipe's environment, then:
#
#     sbatch pipelines/run.sbatch pipelines/aviris_flight_line.yml --set inputs.scene=line.hdr
#
# Options before the script's name replace those below. If the job is stopped, submit it again: it resumes.
#
#SBATCH --job-name=hsipipe
#SBATCH --output=hsipipe-%j.log
#SBATCH --open-mode=append
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --signal=B:TERM@30
set -euo pipefail

workers=${SLURM_CPUS_PER_TASK:?submit this script with sbatch}
mebibytes=${SLURM_MEM_PER_NODE:-$((SLURM_MEM_PER_CPU * workers))}
options=(--cluster processes --workers "$workers")
# One share is for the process that leads the run. With --mem=0 the job has the whole node, and no limit.
if [ "$mebibytes" -gt 0 ]; then
    options+=(--memory "$((mebibytes / (workers + 1)))MiB")
fi

# With exec, Slurm's signal reaches the run itself.
exec hsipipe run "$@" "${options[@]}"
