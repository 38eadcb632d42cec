# Site settings: where a job runs. Nothing here changes what is computed.
#
# tvpipe reads the file named by --config, or else by $TVPIPE_CONFIG, or else ./config.yaml.
# Flags override it. Every key is optional; those not commented out show their defaults.

# What to start: local, slurm, pbs, sge or lsf. The last four need the hpc extra.
cluster: local

# Local: worker processes, one a core by default. On a queue: the most jobs at once, 4 by default.
# workers: 8

# Memory for each worker, 400MB or more. Tiles shrink to fit it. By default, local workers share the machine's
# memory, and a queue job asks for 2 GiB a core.
# memory: 4GB

# Join a running Dask scheduler instead of starting a cluster: by its address, or by the file
# that `dask scheduler --scheduler-file` writes.
# scheduler: tls://head-node:8786
# scheduler_file: /shared/dask/scheduler.json

# A queue's cluster uses TLS, with keys made for the run. With false, anyone who can reach the
# scheduler can run code as you.
tls: true

# Your own keys, for a scheduler that is joined or a queue's cluster. The key may be in the
# certificate's file.
# tls_ca: /etc/dask/ca.pem
# tls_cert: /etc/dask/client.pem
# tls_key: /etc/dask/client.key

# Seconds to wait for the scheduler, or with no worker, before the run stops.
wait: 600

# Seconds that reading a file may make no progress before its image fails.
read_timeout: 300

# How often a task is tried again after an I/O error. The waits are 0.5 s, 1 s, 2 s and so on.
retries: 3

# When a queue's worker retires, to be replaced by a new job. By default, at 85% of the walltime.
# lifetime: 50m

# Passed to dask-jobqueue's cluster class. A job is one worker with `cores` threads.
# jobqueue:
#   queue: normal
#   account: imaging
#   cores: 8
#   walltime: "01:00:00"  # as the queue itself writes it: "01:00" is an hour for LSF
#   interface: ib0
#   job_script_prologue: [module load python]

# fsspec's options for each protocol. The usual AWS_* variables and profiles work too, and keep
# secrets out of this file. These options are sent to the workers: use TLS on a shared network.
# storage:
#   s3:
#     endpoint_url: https://objects.example.org
#     key: ACCESS_KEY
#     secret: SECRET_KEY
