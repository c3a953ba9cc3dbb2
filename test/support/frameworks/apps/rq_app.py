"""Run by itself, it is the producer. `rq worker` imports it for each job."""
import os
import sys

from redis import Redis
from rq import Queue


def record_run(job_id):
    with open(os.environ['RUNS_FILE'], 'a') as runs:
        runs.write(f'{job_id}\n')


if __name__ == '__main__':
    queue = Queue(connection=Redis.from_url(os.environ['REDIS_URL']))
    for line in sys.stdin:
        job_id = line.strip()
        queue.enqueue('rq_app.record_run', job_id)
        print(job_id, flush=True)
