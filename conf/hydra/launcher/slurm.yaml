# One GPU a job. Needs the submitit extra. Add your site's keys, such as hydra.launcher.partition.
defaults:
  - submitit_slurm

timeout_min: 60
cpus_per_task: 2
gpus_per_node: 1
mem_gb: 8
# A job that runs out of time is requeued, and continues from its checkpoint.
max_num_timeout: 10
