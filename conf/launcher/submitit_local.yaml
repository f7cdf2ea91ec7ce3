# Laid over the plugin's defaults by `hydra/launcher=submitit_local`.
timeout_min: 10080 # a week: the plugin's hour would stop a long training
