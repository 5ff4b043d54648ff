# The keys and their defaults are in deepobstacle/config/schema.py and docs/config.md.
defaults:
  - deepobstacle_schema
  - _self_
  - obstacle: radial
  - domain: ball
  - architecture: tailored
  - loss: balanced
  - optimizer: adam
  - sampler: adaptive
  # The defaults of optimal stopping go here.
  - kind: null
  # A problem file's keys go into one of the two slots around the preset.
  - before_experiment: null
  - experiment: null
  - after_experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

hydra:
  # Hydra writes nothing into a run directory: it may turn out to hold another run.
  output_subdir: null
  job:
    name: deepobstacle
    chdir: false
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}-sweep
    subdir: ${hydra.job.num}
  callbacks:
    sweep:
      _target_: deepobstacle.cli.sweep.SweepCallback
  help:
    app_name: deepobstacle train
