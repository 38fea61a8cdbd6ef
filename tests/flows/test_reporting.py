"""Prefect's pages say what a run did, and a user's own flows can call fdb's."""

import re
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from fdb.common.errors import InputError
from fdb.console.output import print_table, say, warn
from fdb.jobs.stages import BacktestSpec
from tests.support.jobs import configure, load_bars
from tests.support.simulated import day, hourly_closes, utc, write_bars

DOCS = Path(__file__).parents[2] / "docs"
HOSTILE = "{x} <img src=x> ``` [a](b) **%s**"
PAIR = '[pairs.p]\ninstruments = ["NO", "NOPE"]\nperiod = "quarter"\n'


@pytest.fixture(autouse=True)
def prices(database):
    load_bars(database, hourly_closes(40))


def test_a_failed_night_shows_which_work_failed_and_alerts_once(api, fdb, database, webhook):
    configure(f'{PAIR}[operations]\nwebhook = "{webhook.url}"', name=HOSTILE)
    outcome = fdb("run", status=1)
    flow_run = api.last_run()
    assert flow_run["state_type"] == "FAILED"
    assert api.tasks(flow_run, 2) == {
        f"Forecasting: series {HOSTILE}": "COMPLETED",
        "Forecasting: pair p": "FAILED",
    }
    assert [(call["job"], call["run_id"]) for call in webhook.calls] == [("run", 2)]

    log = api.log(flow_run)
    (artifact,) = api.artifacts(flow_run)
    (failure,) = [line for line in outcome.err.splitlines() if line.startswith("Failed: p")]
    for text in (failure, "a day that is already over", "Run 2 published 1 forecast"):
        assert text in log
        assert text in artifact
    assert "This is run 2 in bi.runs." in log
    assert "Traceback" not in log
    assert artifact.startswith("# Run 2 failed")
    assert all(line in artifact for line in outcome.out.splitlines())
    tags = set(re.findall(r"<(\w+)", MarkdownIt().render(artifact)))
    assert tags == {"h1", "h2", "ul", "li", "pre", "code"}
    for secret in filter(None, ("s3cret", database.url.password)):
        assert secret not in f"{flow_run}{log}{artifact}"


def test_a_large_report_is_shortened_and_keeps_each_part(api):
    from prefect import flow

    from fdb.flows.reporting import report_job

    def print_report(n_series):
        for n in range(n_series):
            say(f"S{n}: 24 new prices")
            warn(f"Stale: S{n}")
        print_table(["series"], [[f"s{n}"] for n in range(n_series)])
        print_table(["portfolio"], [["book"]])
        say("Note: the only note.")
        say("The total.")

    flow(lambda: report_job("run", lambda: 5000, print_report), name="large")()
    (artifact,) = api.artifacts(api.last_run())
    assert len(artifact.splitlines()) < 350
    for text in (
        "S0: 24",
        "Stale: S0",
        "\ns0",
        "4,901 more lines",
        "book",
        "only note",
        "The total",
    ):
        assert text in artifact


def test_broken_settings_fail_a_flow_with_an_artifact_and_an_alert(api, webhook, monkeypatch):
    from fdb.flows.pull import pull_flow

    monkeypatch.setenv("FDB_WEBHOOK", webhook.url)
    with pytest.raises(InputError, match=r"There is no none\.toml"):
        pull_flow("none.toml")
    assert "There is no none.toml" in api.artifacts(api.last_run())[0]
    assert [call["job"] for call in webhook.calls] == ["pull"]


def test_the_manuals_flow_calls_fdbs_flows(api, sql):
    write_bars("new.csv", hourly_closes(41)[-24:], utc(str(day(40))))
    configure('[instruments.BTC]\nsource = "new.csv"\nstale_days = 0')
    (example,) = re.findall(r"```python\n(.*?)```", (DOCS / "prefect.md").read_text(), re.DOTALL)
    Path("evening.py").write_text(example)
    namespace = {"__name__": "evening"}
    exec(compile(example, "evening.py", "exec"), namespace)
    assert namespace["evening"]() == sql("SELECT max(run_id) FROM bi.runs")[0][0]
    assert sql("SELECT day FROM bi.fits") == [(day(41),)]
    night = api.last_run()
    assert night["parent_task_run_id"]
    assert "succeeded" in api.artifacts(night)[0]


def test_a_time_without_a_zone_is_in_utc_and_may_not_be_in_the_future(prefect):
    from fdb.flows.update import update_flow

    configure()
    assert update_flow("fdb.toml", f"{day(39)}T12:00").series[0].cut == 12
    with pytest.raises(InputError, match="is in the future"):
        update_flow("fdb.toml", "2199-01-01T00:00Z")


def test_a_deployed_backtest_takes_json_and_alerts_if_it_fails(api, sql, webhook):
    from fdb.flows.backtest import backtest_flow

    configure(f'[operations]\nwebhook = "{webhook.url}"')
    parameters = {"config": "fdb.toml", "name": "s", "workers": 1}
    deployment_id = backtest_flow.to_deployment("json", parameters=parameters).apply()

    def backtest(**parameters):
        return api.execute(backtest_flow, api.start(deployment_id, **parameters))

    first = backtest(first=str(day(38)), last="2024Q1")
    assert "2 new forecasts" in api.artifacts(first)[0]
    second = backtest(trial={"first": str(day(37)), "last": str(day(39)), "models": ["naive"]})
    assert "1 new forecast, 2 already done" in api.artifacts(second)[0]
    assert backtest_flow(Path("fdb.toml"), "s", BacktestSpec(day(37), day(39)), 1).rankings["s"]
    assert not webhook.calls
    assert "either `first` and `last`" in backtest(first="2024")["state"]["message"]
    assert [call["job"] for call in webhook.calls] == ["backtest"]
