# Laid over the plugin's defaults by `hydra/launcher=submitit_slurm`.
# Add your site's: hydra.launcher.partition=NAME hydra.launcher.account=NAME.
gpus_per_node: 1
cpus_per_task: 4
mem_gb: 16
timeout_min: 240
signal_delay_s: 120 # SIGUSR2 comes this long before the limit; the job saves and requeues
max_num_timeout: 20 # with the plugin's 0, a job that reaches the limit is not requeued
additional_parameters:
  requeue: true
