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

# A requeued job keeps its number and so its folder, where dgav finds the checkpoint.
python -m torch.distributed.run --standalone --local-addr 127.0.0.1 \
    --nproc-per-node "${SLURM_GPUS_ON_NODE:-1}" \
    -m dgav train "$@" "hydra.run.dir=outputs/job_$SLURM_JOB_ID" &
torchrun=$!

# torchrun passes SIGTERM on to the ranks, which save and stop.
stop() {
    kill -TERM "$torchrun"
    wait "$torchrun"
}
trap 'stop; scontrol requeue "$SLURM_JOB_ID"; exit 0' USR2
trap 'stop; exit 1' TERM
wait "$torchrun"
