#!/bin/bash
# One node, with a worker on each core: sbatch deploy/tvpipe.sbatch denoise scans -o out
# If the job is pre-empted, Slurm queues it again and it carries on.
# For many nodes, set `cluster: slurm` in config.yaml instead.
#SBATCH --job-name=tvpipe
#SBATCH --nodes=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:TERM@30

# With exec, tvpipe itself gets the signal, and writes its manifest before it goes.
exec tvpipe "$@" --workers "${SLURM_CPUS_PER_TASK:-1}"
