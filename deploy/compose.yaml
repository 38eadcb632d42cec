# A scheduler, two workers and one job, which reads $DATA/in and writes $DATA/out:
#   DATA=/srv/images docker compose -f deploy/compose.yaml run --rm job
# No port is published: a Dask scheduler runs any code that it is sent.
x-tvpipe: &tvpipe
  build: {context: .., dockerfile: deploy/Dockerfile}
  user: "${RUN_AS:-1000:1000}"
  init: true
  volumes: ["${DATA:?set DATA to the folder that holds in/}:/data"]

services:
  scheduler:
    <<: *tvpipe
    command: [dask, scheduler, --no-dashboard]
  worker:
    <<: *tvpipe
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "2", --memory-limit, 4GB, --no-dashboard]
    depends_on: [scheduler]
    deploy: {replicas: 2}
  job:
    <<: *tvpipe
    command: [tvpipe, denoise, /data/in, -o, /data/out, --scheduler, "tcp://scheduler:8786"]
    depends_on: [scheduler, worker]
