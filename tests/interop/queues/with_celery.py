from celery import Celery

from queues import PORT, main, record

app = Celery(broker=f"redis://127.0.0.1:{PORT}", backend=f"redis://127.0.0.1:{PORT}")
task = app.task(record, name="record")


def work() -> None:
    app.worker_main(
        ["--quiet", "worker", "--pool=solo", "--without-mingle", f"--hostname=w{PORT}@test"]
    )


def produce(jobs: range) -> None:
    for job in jobs[:-1]:
        task.apply_async([job], ignore_result=True)
    # The result comes back through a key and a published message.
    task.delay(jobs[-1]).get(timeout=60 + len(jobs))


if __name__ == "__main__":
    main(work, produce)
