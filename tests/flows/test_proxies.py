import os

import pytest

from fdb.common.proxies import exempt_loopback
from fdb.jobs.monitoring.webhook import post
from fdb.settings.schema import InstrumentTable
from tests.support.jobs import configure, load_bars, pull_instrument
from tests.support.simulated import hourly_closes, recent_start

VARIABLES = ["HTTP_PROXY", "http_proxy", "ALL_PROXY", "all_proxy"]


@pytest.mark.parametrize("variable", VARIABLES)
def test_feeds_and_the_webhook_use_a_proxy_except_on_loopback(
    variable, proxy, exchange, webhook, run, monkeypatch
):
    def pull(url):
        source = {"feed": "bitstamp", "pair": "btcusd", "start": recent_start(1).date(), "url": url}
        assert not pull_instrument(run, "BTC", InstrumentTable(source=source)).failures

    monkeypatch.setenv(variable, proxy.url)
    pull(exchange.url)
    pull(exchange.url.replace("127.0.0.1", "localhost"))
    post(webhook.url, {})
    assert (len(exchange.requests), len(webhook.calls), proxy.requests) == (2, 1, [])

    proxy.answer = lambda url: exchange.answer(url) if "ohlc" in url else (200, b"")
    pull("http://exchange.invalid")
    post("http://hooks.invalid/x", {})
    assert [url.split("/")[2] for url in proxy.requests] == ["exchange.invalid", "hooks.invalid"]


@pytest.mark.thorough
def test_a_flow_sends_nothing_to_a_proxy(proxy, database, spawn, sql):
    load_bars(database, hourly_closes(40))
    configure()
    proxies = dict.fromkeys(["HTTP_PROXY", "https_proxy"], proxy.url)
    proxies["ALL_PROXY"] = proxy.url.replace("http", "socks5")
    night = spawn("run", no_proxy="other.invalid", **proxies)
    assert (night.wait(), proxy.requests) == (0, []), night.stderr.read()
    assert sql("SELECT count(*) FROM bi.forecasts") == [(24,)]


@pytest.mark.parametrize(
    ("exempted", "kept"), [("a.invalid", "a.invalid,127.0.0.1,localhost,::1,127.0.0.2"), ("*", "*")]
)
def test_the_users_exemptions_are_kept(proxy, monkeypatch, exempted, kept):
    monkeypatch.setenv("http_proxy", proxy.url)
    monkeypatch.setenv("NO_PROXY", exempted)
    exempt_loopback("http://127.0.0.2:4200/api")
    assert os.environ["NO_PROXY"] == os.environ.get("no_proxy", "*") == kept


def test_a_malformed_proxy_is_named_without_its_password(proxy, database, spawn):
    configure()
    err = spawn("run", all_proxy="socks://me:s3cret@127.0.0.1:1").communicate()[1]
    assert err.startswith("ALL_PROXY or all_proxy is not a proxy's address")
    assert "s3cret" not in err
