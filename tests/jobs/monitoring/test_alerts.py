"""Tests that each event reaches the webhook once."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import pytest

from fdb.jobs.execution.plain import PlainExecutor
from fdb.jobs.monitoring.webhook import format_body
from fdb.jobs.nightly import run_nightly
from fdb.jobs.pull import run_pull
from fdb.store.monitoring.outbox import Alert
from tests.support.jobs import backtest, configure, load_bars
from tests.support.portfolios import CLOSES, configure_portfolio, daily_returns, load_members
from tests.support.simulated import day, hourly_closes, recent_start
from tests.support.webhook_mock import serve_webhook

WEIGHTS = {"A": 0.4, "B": 0.3, "C": 0.3}


@pytest.fixture(autouse=True)
def _receive(webhook, monkeypatch):
    """Name the webhook, and do not pause between the attempts to reach it."""
    monkeypatch.setenv("FDB_WEBHOOK", webhook.url)
    monkeypatch.setattr("fdb.jobs.monitoring.webhook.PAUSES", (0,))


def operations(*kinds):
    """Return the table of settings that asks for these alerts."""
    return f"[operations]\nalerts = {json.dumps(kinds)}"


def configure_book(*kinds, weights=WEIGHTS, **keys):
    """Write settings with one portfolio and these alerts, and return the portfolio."""
    keys = {"models": ["riskmetrics"]} | keys
    return configure_portfolio(weights, extra=operations(*kinds), **keys)


def with_crashes(*numbers):
    """Return the members' closes, all of which fall by 30% on each of these days."""
    closes = CLOSES.copy()
    for number in numbers:
        closes[:, 24 * number + 12 :] *= 0.7
    return closes


def night(**options):
    """Run the nightly job, and return its report."""
    return run_nightly(PlainExecutor(), Path("fdb.toml"), **options)


def take_events(webhook):
    """Return the events that the webhook has got since this was last called."""
    events = [event for call in webhook.calls for event in call["events"]]
    webhook.calls.clear()
    return events


def test_a_breach_is_sent_once_despite_reruns_revisions_and_two_runs_at_once(
    database, webhook, sql, fdb
):
    closes = with_crashes(35)
    configure_book("breach", models=["riskmetrics", "historical"], horizon=2)
    load_members(database, closes, until=35)
    night()
    assert not webhook.calls
    load_members(database, closes, until=36)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda _: night(), range(2)))
    loss = -daily_returns(closes)[:, 34] @ [*WEIGHTS.values()]
    ((value_at_risk,),) = sql("SELECT value_at_risk FROM bi.risk_outlook WHERE day = %s", day(35))
    (call,) = webhook.calls
    assert (call["kind"], call["status"], call["errors"]) == ("breach", "breach", [])
    assert (
        f"book lost {loss:.2f}% on {day(35)}, more than its 99% value at risk of "
        f"{value_at_risk:.2f}% (historical)."
    ) in call["text"]
    assert "provisional" not in call["text"]

    configure_book("breach", window=31)
    night(day=day(35))
    assert len(webhook.calls) == 1
    assert sql("SELECT subject, day, status FROM bi.alerts") == [("book", day(35), "sent")]
    fdb("audit", "verify")


@pytest.mark.parametrize("weight", [0.3, pytest.param(0.8, marks=pytest.mark.thorough)])
def test_a_missing_member_does_not_hold_back_a_breach(database, webhook, sql, weight):
    closes = with_crashes(35)
    configure_book("breach", weights={"A": 1 - weight, "B": weight})
    load_members(database, closes, "AB", until=35)
    night()
    load_members(database, closes, "A", until=36)
    night()
    scored = "SELECT is_breach FROM bi.risk_outlook WHERE day = %s"
    assert sql(scored, day(35)) == [(None,)]
    (event,) = take_events(webhook)
    assert event["loss"] == pytest.approx(-(1 - weight) * daily_returns(closes)[0, 34])
    assert event["is_provisional"]
    assert "provisional: it counts B as unchanged" in event["message"]

    load_members(database, closes, "AB", until=36)
    night()
    assert sql(scored, day(35)) == [(True,)]
    assert not webhook.calls


@pytest.mark.thorough
def test_old_breaches_and_backtests_are_not_news_but_missed_nights_are(run, webhook, sql):
    closes = with_crashes(32, 34, 36, 38)
    portfolio = configure_book("failure")
    load_members(run.database, closes, until=34)
    night()
    load_members(run.database, closes, until=36)
    night(catch_up=True)
    assert not backtest(run, portfolio, day(32), day(32))
    breached = "SELECT day FROM bi.risk_outlook WHERE is_breach ORDER BY day"
    assert sql(breached) == [(day(32),), (day(34),)]
    configure_book("breach")
    night()
    assert not webhook.calls

    load_members(run.database, closes, until=60)
    night(catch_up=True)
    days = [event["day"] for event in take_events(webhook)]
    assert days == [str(breach) for (breach,) in sql(breached)[2:]]
    assert days[0] == str(day(36))


def test_a_limit_is_sent_once_for_each_day_and_again_if_the_webhook_was_down(database, webhook):
    configure_book("limit", var_limit=0.1)
    load_members(database, until=35)
    webhook.status = 503
    assert "could not be told of 1 alert (status 503)" in night().notes[-1]
    webhook.status = 200
    webhook.calls.clear()
    run_pull(PlainExecutor(), Path("fdb.toml"))
    (event,) = take_events(webhook)
    assert (event["day"], event["var_limit"]) == (str(day(35)), 0.1)

    configure_book("limit", var_limit=0.2, window=31)
    assert night().portfolios[0].forecasts.published
    load_members(database, until=36)
    night()
    assert [event["day"] for event in take_events(webhook)] == [str(day(36))]


def test_an_alert_belongs_to_the_settings_file_that_raised_it_even_once_moved(
    database, webhook, monkeypatch
):
    configure_book("limit", var_limit=0.1)
    load_members(database, until=35)
    webhook.status = 503
    night()
    other = Path("other.toml")
    with serve_webhook() as other_webhook, monkeypatch.context() as patch:
        patch.setenv("FDB_WEBHOOK", other_webhook.url)
        other.write_text(Path("fdb.toml").read_text())
        run_pull(PlainExecutor(), other)
        assert not other_webhook.calls
        run_nightly(PlainExecutor(), other)
        assert len(other_webhook.calls) == 1  # It has asked for the same news.

    webhook.status = 200
    webhook.calls.clear()
    run_nightly(PlainExecutor(), Path("fdb.toml").rename("moved.toml"))
    (call,) = webhook.calls
    assert "This could not be sent at" in call["text"]


def test_staleness_is_sent_once_for_each_episode(database, webhook):
    closes, start = hourly_closes(45), recent_start(45)

    def stale_after_night(n_days, stale_days=2):
        load_bars(database, closes[: 24 * n_days], start=start)
        configure(f"[instruments.BTC]\nstale_days = {stale_days}\n{operations('stale')}")
        night()
        return [event["subject"] for event in take_events(webhook)]

    assert stale_after_night(36) == ["BTC"]  # This explains why its series is stale too.
    assert stale_after_night(37) == []
    assert stale_after_night(38, stale_days=20) == ["s"]
    assert stale_after_night(38) == ["BTC"]


def test_a_stale_member_is_named_while_its_portfolio_goes_on(database, webhook):
    configure_book("stale")
    for symbol, closes, n_days in zip("ABC", CLOSES, (45, 45, 36), strict=True):
        load_bars(database, closes[: 24 * n_days], symbol, recent_start(45))
    night()
    (event,) = take_events(webhook)
    last_price = f"{recent_start(45) + timedelta(36):%Y-%m-%d %H:%M}"
    assert event["message"].startswith(f"C: the last price is from {last_price}")
    assert event["message"].endswith("9 days ago.")


def test_a_missed_split_is_sent_once_and_qualifies_the_breach_and_the_limit(database, webhook):
    closes = CLOSES.copy()
    closes[0, 24 * 45 :] /= 4
    configure_book("breach", "limit", "data", var_limit=10)
    load_members(database, closes, until=45)
    night()
    assert not webhook.calls
    load_members(database, closes, until=46)
    night()
    night()
    assert [call["kind"] for call in webhook.calls] == ["breach", "limit", "data"]
    breach, limit, data = take_events(webhook)
    assert not breach["is_suspect"]  # It was forecast before the split.
    assert "The loss may not be real: that day's prices of A" in breach["message"]
    assert limit["is_suspect"]
    assert "The forecast is suspect" in limit["message"]
    assert (data["subject"], data["day"], data["type"]) == ("A", str(day(45)), "jump")
    assert data["message"].endswith("It makes the latest forecast of book suspect.")

    closes[:, 24 * 46 + 12 :] *= 0.5
    load_members(database, closes, until=47)
    night()
    (breach,) = (call for call in webhook.calls if call["kind"] == "breach")
    assert "The forecast is suspect" in breach["text"]
    assert str(day(45)) not in [event["day"] for event in take_events(webhook)]


@pytest.mark.thorough
def test_a_renaming_repeats_no_alert_and_loses_none(database, webhook):
    closes = with_crashes(35, 36)
    lenient = "".join(f"instruments.{symbol}.stale_days = 9999\n" for symbol in WEIGHTS)

    def events_after_night(n_days, **keys):
        configure_book("breach", "limit", "stale", top=lenient, var_limit=0.1, **keys)
        load_members(database, closes, "AB", until=n_days)
        night()
        return [(call["kind"], *(e["day"] for e in call["events"])) for call in webhook.calls]

    load_members(database, closes, until=35)
    assert events_after_night(35) == [("limit", str(day(35))), ("stale", None)]
    before = events_after_night(36)
    assert before[2:] == [("breach", str(day(35))), ("limit", str(day(36)))]
    assert events_after_night(36, name="fund", renamed_from="book") == before
    after = events_after_night(37, name="fund", renamed_from="book")
    assert after[4:] == [("breach", str(day(36))), ("limit", str(day(37)))]
    assert "fund lost" in webhook.calls[4]["text"]


@pytest.mark.thorough
def test_a_retired_subject_raises_no_alert(database, webhook, fdb):
    load_members(database, with_crashes(35), until=35)
    configure_book("failure", var_limit=0.1)
    night()
    load_members(database, with_crashes(35), until=36)
    load_bars(database, hourly_closes(32), start=recent_start(32))
    configure(operations("breach", "limit", "stale", "data"))
    fdb("retire", "book", "--reason", "closed")
    night()
    assert not webhook.calls


def test_many_events_of_one_kind_share_a_message(database, webhook):
    sources = "\n".join(f'S{n}.source = "drop/{n}-*.csv"' for n in range(25))
    load_bars(database, hourly_closes(32), start=recent_start(32))
    configure(f"[instruments]\n{sources}\n{operations('stale')}")
    night(pull=False)
    (call,) = webhook.calls
    assert len(call["events"]) == 25
    assert call["text"].endswith("And 5 more, which are in bi.alerts.")


def test_alerts_without_a_webhook_get_a_note_and_a_misspelt_one_an_error(
    fdb, database, monkeypatch
):
    monkeypatch.delenv("FDB_WEBHOOK")
    load_bars(database, hourly_closes(32), start=recent_start(32))
    configure(operations("stale"))
    for command in ("run", "status"):
        assert "there is no webhook, so no alert is sent" in fdb(command).out
    Path("fdb.toml").write_text(operations("breaches"))
    assert "Did you mean 'breach'?" in fdb("run", status=2).err


def test_a_name_cannot_mention_anyone_or_make_a_link():
    name = "<!channel> <https://example.invalid|S&P> @here @ES"
    body = format_body("run", 1, [Alert("stale", "1", name, name)])
    assert body["text"].endswith(
        "&lt;!channel&gt; &lt;https://example.invalid|S&amp;P&gt; @\u2060here @ES"
    )
    assert body["events"][0]["subject"] == name
