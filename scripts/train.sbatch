#!/usr/bin/env bash
# Data-parallel training on the GPUs of one node, for as many time slots as it takes:
#   sbatch scripts/train.sbatch environment=paper_2d train.epochs=2000
# Submit it where `python` is the one that has dgav, and add your site's partition and account.
#SBATCH --job-name=dgav
#SBATCH --nodes=1
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=16
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR2@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

# For a SIGTERM that SLURM sends to torchrun itself, which would kill the ranks 30 s later.
export TORCH_ELASTIC_SHUTDOWN_TIMEOUT=${TORCH_ELASTIC_SHUTDOWN_TIMEOUT:-3600}

# A requeued job keeps its number and so its folder, where dgav finds the checkpoint.
python -m torch.distributed.run --standalone --local-addr 127.0.0.1 \
    --nproc-per-node "${SLURM_GPUS_ON_NODE:-1}" \
    -m dgav train "$@" "hydra.run.dir=outputs/job_$SLURM_JOB_ID" &
torchrun=$!

# The ranks get our signal directly, since an older torchrun does not know that variable.
stop() {
    pkill -TERM -P "$torchrun" || kill -TERM "$torchrun"
    wait "$torchrun"
}
# One task of an array has the number of the whole array. `Incomplete` spares a cancelled job.
job=${SLURM_ARRAY_TASK_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
trap 'stop || scontrol requeue Incomplete "${job:-$SLURM_JOB_ID}"; exit $?' USR2
trap 'stop; exit $?' TERM # if that is a pre-emption, rank 0 requeues the job
wait "$torchrun"
