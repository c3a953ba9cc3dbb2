"""Run by itself, it is the producer, which also waits for each result. `celery --app` makes it the worker."""
import os
import sys

from celery import Celery

app = Celery('celery_app', broker=os.environ['REDIS_URL'], backend=os.environ['REDIS_URL'])


@app.task
def record_run(job_id):
    with open(os.environ['RUNS_FILE'], 'a') as runs:
        runs.write(f'{job_id}\n')
    return f'result of {job_id}'


if __name__ == '__main__':
    for line in sys.stdin:
        job_id = line.strip()
        result = record_run.delay(job_id).get()
        assert result == f'result of {job_id}', result
        print(job_id, flush=True)
