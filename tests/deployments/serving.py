"""A real `dayahead serve`, and its Prefect server's API."""

from contextlib import contextmanager, suppress

import httpx
import psutil
from projects import start, wait_until, without_prefect_settings


class Serving:
    def __init__(self, process, log, port):
        self.process, self.log, self.ui = process, log, f"http://127.0.0.1:{port}"
        self.http, self.seen = httpx.Client(base_url=f"{self.ui}/api", timeout=60, trust_env=False), set()

    def said(self, text, times=1):
        """Waits until the log has this text so often, and gives the log."""
        wait_until(lambda: self.process.poll() is not None or self.log.read_text().count(text) >= times)
        log = self.log.read_text()
        assert log.count(text) == times and "Traceback" not in log, log
        return log

    def post(self, path, **body):
        """The server answers 503 while its SQLite file is locked. Prefect's own client tries again too."""
        reply = wait_until(lambda: (found := self.http.post(path, json=body)).status_code != 503 and found)
        return reply.raise_for_status().json()

    def deployments(self):
        return {found["entrypoint"].rpartition(".")[2]: found for found in self.post("/deployments/filter")}

    def launch(self, flow, at, **parameters):
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": at.isoformat()}}
        path = f"/deployments/{self.deployments()[flow]['id']}/create_flow_run"
        return self.post(path, state=state, parameters=parameters)["id"]

    def of_run(self, kind, run_id):
        return self.post(f"/{kind}/filter", flow_runs={"id": {"any_": [run_id]}})

    def reaches(self, run_id, state):
        wait_until(lambda: self.of_run("flow_runs", run_id)[0]["state_type"] == state, pause=1)

    def end(self, signal):
        """Gives the exit status, once all that it started has ended too."""
        self.seen = set(psutil.Process(self.process.pid).children(recursive=True))
        self.process.send_signal(signal)
        status = self.process.wait(90)
        wait_until(lambda: not any(map(_is_alive, self.seen)))
        assert "Traceback" not in self.log.read_text(), self.log.read_text()
        return status


def _is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE


@contextmanager
def serving(folder, port, **environment):
    with (folder / "log").open("w") as log:
        process = start(folder, "serve", "--port", port, env=without_prefect_settings(**environment), stdout=log)
    serve = Serving(process, folder / "log", port)
    try:
        serve.said("Serving.")
        yield serve
    finally:
        print(serve.log.read_text())
        if process.poll() is None:
            serve.seen |= set(psutil.Process(process.pid).children(recursive=True))
        for started in [process, *serve.seen]:
            with suppress(psutil.NoSuchProcess):
                started.kill()
