import os

from celery import Celery

from queues import MASTER_NAME, PORT, SENTINELS, main, record

URL = ";".join(f"sentinel://{host}:{port}" for host, port in SENTINELS)
URL = URL or f"redis://127.0.0.1:{PORT}"

app = Celery(broker=URL, backend=URL)
if SENTINELS:
    app.conf.broker_transport_options = {"master_name": MASTER_NAME}
    app.conf.result_backend_transport_options = {"master_name": MASTER_NAME}
task = app.task(record, name="record")


def work() -> None:
    name = f"--hostname=w{os.getpid()}@test"
    app.worker_main(["--quiet", "worker", "--pool=solo", "--without-mingle", name])


def produce(jobs: range) -> None:
    for job in jobs[:-1]:
        task.apply_async([job], ignore_result=True)
    # The result comes back through a key and a published message.
    task.delay(jobs[-1]).get(timeout=60 + len(jobs))


if __name__ == "__main__":
    main(work, produce)
