"""Vendors' exports that would be misread, and whose refusals must lead to the right reading."""

import pytest

from fdb.common.errors import InputError


@pytest.mark.parametrize(
    ("text", "split", "dividend"),
    [
        ("Ticker,Ex-Date,Dividend Amount,Dividend Type\nA,2020-08-31,4,Stock Split", 4, 0),
        ("symbol,day,type,dividend\nA,2020-08-31,split,4", 4, 0),
        ("symbol,rate,ex_date\nA,0.24,2024-02-09", 1, 0.24),
        ("symbol,date,value,unadjustedValue\nA,2020-08-07,0.205,0.82", 1, 0.82),
        ("Symbol,ExDate,GrossRate,GrossAmount\nA,2024-02-09,0.24,24", 1, 0.24),
    ],
)
def test_the_first_advice_gives_the_right_action(follow_refusal, text, split, dividend):
    (action,) = follow_refusal("actions", text)[0]["A"]
    assert (action.split, action.dividend) == (split, dividend)


@pytest.mark.parametrize(
    ("text", "finding"),
    [
        ("symbol,ex_date,quantity,amount\nA,2024-02-09,100,24", "for a whole holding"),
        ("PERMNO,TICKER,DIVAMT,FACPR,EXDT\n14593,A,0,3,20200831", "Check 'FACPR' too"),
    ],
)
def test_a_refusal_says_what_passing_over_columns_would_hide(settings_for, text, finding):
    with pytest.raises(InputError, match=finding):
        settings_for('actions = "my.csv"', text).actions()


@pytest.mark.parametrize(
    ("text", "name", "symbol"),
    [
        ("time,zone,event\n2024-03-20T18:00Z,united states,FOMC", "FOMC", ""),
        ("Date,Country,Event,Prior,Ticker\n2024-03-20T18:00Z,US,FOMC,5.5,FDTR Index", "FOMC", ""),
        ("Earnings Date,EPS Estimate\n2024-02-01 16:00:00-05:00,2.1", "earnings", "SYMBOL"),
    ],
)
def test_the_first_advice_gives_the_right_event(follow_refusal, text, name, symbol):
    (event,) = follow_refusal("events", text)[0]
    assert (event.name, event.symbol) == (name, symbol)


def test_figures_and_quarters_in_a_file_kept_by_hand_are_passed_over(settings_for):
    events = "time,name,rate\n2024-03-20T18:00Z,FOMC,5.25"
    assert [event.name for event in settings_for('events = "my.csv"', events).events()] == ["FOMC"]
    actions = "symbol,day,dividend,quarter\nA,2024-06-10,0.5,Q2"
    assert settings_for('actions = "my.csv"', actions).actions()["A"][0].dividend == 0.5
