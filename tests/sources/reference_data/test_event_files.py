"""Tests of files of events as people and calendars write them."""

import pytest

from fdb.common.errors import InputError
from fdb.common.times import to_instant
from fdb.market.events import Event
from tests.support.simulated import utc

PLAIN = 'events = "my.csv"'
NEW_YORK = 'events = { file = "my.csv", tz = "America/New_York" }'
ECONOMIC = "Title,Country,Date,Time,Impact,Forecast,Previous\n"


def event(time, name="CPI", symbol=""):
    return Event(to_instant(utc(time)), name, symbol)


@pytest.mark.parametrize(
    "text",
    [
        "time,name\n2024-07-17T19:00-04:00,CPI",
        "time,name,symbol,date,hours\n2024-07-17 23:00Z,CPI,,2024-07-17,2",
        "time,name\n2024-07-17 19:00 ET,CPI",
        "time,name\n2024-07-17 6:00 pm CT,CPI",
        "time,name\n2024-07-18 00:00 Europe/London,CPI",
        "timestamp,event\n1721257200,CPI",
        'Date,Time,Event\n"Wednesday, July 17, 2024",7pm ET,CPI',
        "Day,Date,Time (ET),Release,Actual\nWed,07/17/2024,7:00 PM,CPI,3.1%",
        "Datum;Uhrzeit;Zone;Ereignis\n18.07.2024;01:00;CEST;CPI",
        "date,time,timezone,title\n2024-07-17 00:00:00,19:00,America/New_York,CPI",
        "Id,DateUtc,Name,Impact,Currency\n17,07/17/2024 23:00:00,CPI,HIGH,USD",
    ],
)
def test_a_layout_gives_its_one_event(settings_for, text):
    assert settings_for(PLAIN, text).events() == (event("2024-07-17 23:00"),)


def test_an_economic_calendar_is_read_given_a_zone(settings_for):
    text = ECONOMIC + (
        "Rate decision,USD,12-18-2024,7:00pm,High,,\nCPI,USD,12-11-2024,8:30am,High,0.3%,0.2%\n"
        "CPI,EUR,12-18-2024,12:00am,Low,,\nSummit,ALL,12-19-2024,All Day,Low,,\n"
        "Auction,JPY,12-19-2024,Tentative,Low,,\n"
    )
    settings = settings_for(NEW_YORK, text)
    expected = (
        event("2024-12-11 13:30", "USD CPI"),
        event("2024-12-18 05:00", "EUR CPI"),
        event("2024-12-19 00:00", "Rate decision"),
    )
    assert settings.events() == expected
    (note,) = settings.event_notes()
    assert "2 events without a time of day" in note
    assert "Summit on line 5, Auction on line 6" in note
    settings = settings_for(NEW_YORK.replace(" }", ', where = "Impact=High" }'))
    assert [event.name for event in settings.events()] == ["CPI", "Rate decision"]


@pytest.mark.parametrize(
    "text",
    [
        "time,name,symbol\n2024-07-17 AMC,earnings,A\n2024-07-17 BMO,earnings,T",
        "date,symbol,epsEstimated,time\n2024-07-17,A,1.2,amc\n2024-07-17,T,3,bmo",
        "code,date,hour,quarter\nA,2024-07-17,After Market Close,2\nT,2024-07-17,Before Open,2",
        "symbol,name,reportDate,fiscalDateEnding,currency,timeOfTheDay\n"
        "A,A Inc,2024-07-17,2024-06-30,USD,post-market\n"
        "T,T KK,2024-07-17,2024-06-30,JPY,pre-market",
    ],
)
def test_earnings_fall_outside_the_hours_of_their_own_exchange(settings_for, text):
    settings = settings_for(NEW_YORK, text, '[instruments.T]\ncalendar = "XTKS"')
    assert settings.events() == (
        event("2024-07-16 22:00", "earnings", "T"),
        event("2024-07-18 00:00", "earnings", "A"),
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (ECONOMIC + "CPI,USD,12-18-2024,7:00pm,High,,", event("2024-12-19 00:00")),
        ("time,name\n2024-12-18 16:30 CST,CPI", event("2024-12-18 22:30")),
        ("time,name\n2024-07-18 16:30 BST,CPI", event("2024-07-18 15:30")),
        ("date,Time (EST),name\n2024-07-18,16:30,CPI", event("2024-07-18 20:30")),
        ("time,name,code\n2024-12-18 AMC,CPI,A", event("2024-12-19 01:00", symbol="A")),
        ("time,name,who\n2024-12-18 16:30Z,CPI,AAPL", event("2024-12-18 16:30")),
    ],
)
def test_the_setting_that_a_refusal_offers_works_as_given(follow_refusal, text, expected):
    assert follow_refusal("events", text) == [(expected,)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,name\n2024-07-18,CPI", "needs its hour and zone"),
        ("time,name\n2024-07-18 00:00:00,CPI", "needs its hour and zone"),
        ("date,time,name\n2024-07-18,teatime,CPI", "'2024-07-18 teatime' needs its hour"),
        ("date,time,name\n2024-07-18,9:00,CPI\n,10:00,PPI", "line 3: the time '10:00' is unclear"),
        ("time,name\n2024-07-18 16:30 BST,CPI", "BST is not a time of America/New_York"),
        ("time,name\n2024-11-03 01:30,CPI", "is not one moment"),
        ("time,name,place\n2024-07-18 16:30,CPI,Europe/Paris", "'place' may say when"),
        ("time,what\n2024-07-18 16:30,a speech", "needs a column named name"),
    ],
)
def test_a_doubtful_time_is_refused(settings_for, text, message):
    with pytest.raises(InputError, match=f"my.csv.*{message}"):
        settings_for(NEW_YORK, text).events()


def test_a_midnight_is_a_time_unless_it_stands_for_a_date(settings_for):
    midnight = (event("2024-07-18 00:00"),)
    assert settings_for(PLAIN, "time,name,when\n2024-07-18 00:00Z,CPI,late").events() == midnight
    settings = settings_for(PLAIN, "date,time,name\n2024-07-18T00:00:00Z,,CPI")
    assert settings.events() == ()
    assert "1 event without a time of day" in settings.event_notes()[0]


def test_names_that_look_alike_are_one_or_are_noted(settings_for):
    names = ("D\u00e9but", "De\u0301but", "FOMC", "fomc")
    rows = "".join(f"\n2024-07-18 1{hour}:00Z,{name}" for hour, name in enumerate(names))
    settings = settings_for(PLAIN, f"time,name{rows}")
    assert len({event.name for event in settings.events()}) == 3
    assert "learnt apart: 'FOMC' and 'fomc'." in settings.event_notes()[0]
