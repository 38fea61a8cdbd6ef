"""Reads a real Prefect server as its pages do, and runs deployments in the test's process."""

import os

import httpx

from tests.support.servers import wait_for


class PrefectApi:
    """A Prefect server's API. By default it is that of the `prefect` fixture."""

    def __init__(self, url=None, login=None):
        self.url = url or os.environ["PREFECT_API_URL"]
        self.login = login or os.environ["PREFECT_API_AUTH_STRING"]
        self.environment = {"PREFECT_API_URL": self.url, "PREFECT_API_AUTH_STRING": self.login}
        self._client = httpx.Client(auth=tuple(self.login.split(":")), timeout=60, trust_env=False)

    def call(self, path, body=None, method="POST"):
        """Make a request, again while Prefect's SQLite is busy, and return the answer's JSON."""

        def attempt():
            answer = self._client.request(method, f"{self.url}/{path}", json=body)
            return answer.status_code != 503 and answer

        answer = wait_for(attempt, pause=0.2)
        assert answer.is_success, answer.text
        return answer.json() if answer.content else None

    def find(self, resource, **filters):
        """Return the objects of a kind, such as "flow_runs", that pass Prefect's filters."""
        return self.call(f"{resource}/filter", filters)

    def deployment(self, full_name):
        return self.call(f"deployments/name/{full_name}", method="GET")

    def flow_run(self, flow_run_id):
        return self.call(f"flow_runs/{flow_run_id}", method="GET")

    def runs_of(self, deployment_id, *state_types):
        """Return a deployment's runs in the order that they are due, or those in these states."""
        deployments = {"id": {"any_": [str(deployment_id)]}}
        runs = self.find("flow_runs", deployments=deployments, sort="EXPECTED_START_TIME_ASC")
        return [run for run in runs if not state_types or run["state_type"] in state_types]

    def last_run(self):
        """Return the flow run that started last."""
        started = {"start_time": {"is_null_": False}}
        return self.find("flow_runs", flow_runs=started, sort="START_TIME_DESC", limit=1)[0]

    def start(self, deployment_id, **parameters):
        """Schedule a deployment's run for now, and return its id."""
        body = {"parameters": parameters}
        return self.call(f"deployments/{deployment_id}/create_flow_run", body)["id"]

    def wait_for_end(self, flow_run_id):
        """Return a flow run once it has ended."""
        ends = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")
        wait_for(lambda: self.flow_run(flow_run_id)["state_type"] in ends, seconds=240, pause=0.3)
        return self.flow_run(flow_run_id)

    def tasks(self, flow_run, count):
        """Return the state of each of a run's tasks by its name, once `count` have ended."""

        def ended():
            tasks = self.find("task_runs", flow_runs={"id": {"any_": [flow_run["id"]]}})
            states = {task["name"]: task["state_type"] for task in tasks if task["end_time"]}
            return len(states) >= count and states

        return wait_for(ended, pause=0.2)

    def log(self, flow_run):
        """Return the log of a run that has ended."""

        def whole_log():
            entries = self.find("logs", logs={"flow_run_id": {"any_": [flow_run["id"]]}})
            text = "\n".join(entry["message"] for entry in entries)
            return (
                "Finished in state"
                in "".join(entry["message"] for entry in entries if not entry["task_run_id"])
                and text
            )

        return wait_for(whole_log, pause=0.2)

    def artifacts(self, flow_run):
        """Return the Markdown of a run's artifacts, oldest first."""
        artifacts = self.find(
            "artifacts",
            artifacts={"flow_run_id": {"any_": [flow_run["id"]]}, "type": {"any_": ["markdown"]}},
        )
        return [entry["data"] for entry in sorted(artifacts, key=lambda entry: entry["created"])]

    def execute(self, flow, flow_run_id):
        """Run a scheduled flow run here as a worker's process would, and return it afterwards."""
        from prefect.flow_engine import load_flow_run, run_flow

        pending = {"state": {"type": "PENDING"}, "force": True}
        self.call(f"flow_runs/{flow_run_id}/set_state", pending)
        flow_run = load_flow_run(flow_run_id)
        run_flow(flow, flow_run=flow_run, parameters=flow_run.parameters, return_type="state")
        return self.flow_run(flow_run_id)
