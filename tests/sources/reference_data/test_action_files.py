"""Tests of files of actions as people and vendors write them, and of the advice to add to one."""

import pickle
import re
from dataclasses import replace
from datetime import date

import pandas as pd
import pytest

from fdb.common.errors import InputError
from fdb.common.times import now, to_utc_date
from fdb.market.actions import Action

DAY = date(2024, 6, 13)
OWN = "symbol,day,split,dividend\n"
WEEKDAYS = [*pd.bdate_range("2024-05-01", periods=25).date]


def daily(header, row, n_days=25):
    """Return a daily export in which every row is `row`, formatted with its day."""
    return "\n".join([header, *(row.format(day) for day in WEEKDAYS[:n_days])])


LAYOUTS = [
    (OWN + "A,2024-06-13,4,", {"split": 4}),
    (OWN + "A,2024-06-13,0,0.25", {"dividend": 0.25}),
    (OWN + "A,2024-06-13,2,\nA,2024-06-13,,1", {"split": 2, "dividend": 1}),
    (OWN + "A,2024-06-13,1,", {}),
    (OWN + "A,2024-06-13,1,0", {}),
    (OWN + "A,2024-06-13,1,\nA,2024-06-13,,1", {"dividend": 1, "is_confirmed": True}),
    (OWN + 'A,2024-06-13,1.5,"2,500"', {"split": 1.5, "dividend": 2500}),
    (OWN + "A,13-Jun-24,,$0.24", {"dividend": 0.24}),
    ("symbol,day,adjustment\nA,2024-06-13,1", {}),
    ("symbol,day,adjustment\nA,2024-06-13,72.5/70", {"adjustment": 72.5 / 70}),
    ("symbol,day,split,amount\nA,2024-06-13,1,7.857", {"dividend": 7.857}),
    ("Mine\n\nsymbol,day,split,why,dividends\nA,2024-06-13,2,mine,1", {"split": 2, "dividend": 1}),
    ("symbol,day,split,notes,record date\nA,2024-06-13,4,4:1,2024-06-10", {"split": 4}),
    ('note,symbol,day,split\n"a; b",A,2024-06-13,2', {"split": 2}),
    (",code,ex_date,div\n0,A,20240613,0.5", {"dividend": 0.5}),
    ("Ticker;Ex-Tag;Betrag;Zahltag\nA;13.06.2024;1.250,5;20.06.2024", {"dividend": 1250.5}),
    ("ratio\tdate\tticker\n3/2\t6/13/2024\tA", {"split": 1.5}),
    ("execution_date,id,split_from,split_to,ticker\n2024-06-13,E12,10,1,A", {"split": 0.1}),
    ("symbol,date,label,numerator,denominator\nA,2024-06-13,June 13,4,1", {"split": 4}),
    ("symbol,exDate,fromFactor,toFactor,ratio\nA,2024-06-13,1,3,0.333333", {"split": 3}),
    ("symbol,date,action,value\nA,2024-06-13,SPLIT,1:8\nA,2024-06-13,DIVIDEND,2",
     {"split": 0.125, "dividend": 2}),
    ("Symbol,Ex/EFF Date,Type,Cash Amount,Declaration Date,Record Date,Payment Date\n"
     "A,06/13/2024,Cash,$0.25,05/02/2024,06/14/2024,06/20/2024", {"dividend": 0.25}),
    ("cash_amount,currency,dividend_type,ex_dividend_date,frequency,pay_date,ticker\n"
     "0.25,USD,CD,2024-06-13,4,2024-06-20,A\n3,USD,SC,2024-06-13,0,2024-06-20,A",
     {"dividend": 3.25}),
    (daily("Ticker,Date,Close,Dividends,Stock Splits,Capital Gains",
           "A,{} 00:00:00-04:00,9,0.0,0.0,0")
     + "\nA,2024-06-13 09:30:00-04:00,9,0.0,10.0,0", {"split": 10}),
    (daily("ticker,date,divCash,splitFactor", "A,{}T00:00:00.000Z,0.0,1.0", 1)
     + "\nA,2024-06-13T00:00:00.000Z,0.2,1.0", {"dividend": 0.2}),
    (daily(OWN, "A,{},1,0", 3) + "\nA,2024-06-13,1,", {}),
    (daily("symbol,day,split", "A,{},1") + "\nA,2024-06-13,real", {}),
    (daily("symbol,day,close,split", "A,{},9,1", 2) + "\nA,2024-06-13,9,2", {"split": 2}),
]  # fmt: skip


@pytest.fixture
def read(settings_for):
    return lambda text: settings_for('actions = "my.csv"', text).actions()


@pytest.mark.parametrize(("text", "fields"), LAYOUTS)
def test_a_layout_gives_its_one_action(read, text, fields):
    assert read(text) == {"A": (Action(DAY, **fields),)}


def test_a_file_may_have_only_its_header(read):
    assert read(OWN) == read(OWN.replace(",", ";")) == {}


def test_a_year_of_two_digits_may_lie_ahead(read):
    ahead = date(to_utc_date(now()).year + 1, 1, 15)
    assert read(f"{OWN}A,{ahead:%d-%b-%y},2,\nA,15-Jan-97,2,")["A"] == (
        Action(date(1997, 1, 15), 2),
        Action(ahead, 2),
    )


@pytest.mark.parametrize(
    ("split", "cells"),
    [
        (0.1, ["1-for-10", "1 for 10", "1:10", "01:10", "1/10", "1-for-10 reverse split", "0.1"]),
        (10, ["10 For 1", "10-FOR-1", "10 : 1", "10.000000/1.000000"]),
        (0.4, ["1:2.5", '"1:2,5"', "2:5"]),
        (1.5, ["1.5:1", "3:2"]),
    ],
)
def test_a_ratio_is_new_shares_for_old(read, split, cells):
    for cell in cells:
        assert read(f"{OWN}A,2024-06-13,{cell},") == {"A": (Action(DAY, split),)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (OWN + "A,2024-06-13,1:1,", "line 2: .* is ambiguous.* write 2.* write 1"),
        *(
            (f"{OWN}A,2024-06-13,{cell},", "line 2: .* a spreadsheet .* like 4 for 1")
            for cell in ("04:01", "4:01:00 AM", "02:40", "1-Apr", "2024-04-01", "0.167361111")
        ),
        (OWN + "A,2024-06-13,4,\nA,2024-06-13,2,", "line 3: A has such a row for 2024-06-13"),
        (OWN + "A,2024-06-13,,", "neither a split nor a dividend"),
        (OWN + "A,2024-06-13,-2,", "a split is like 4"),
        (OWN + "A,2024-06-13,45383,", "a split is like 4"),
        (OWN + "A,2024-06-13,4:0,", "a side of 0"),
        (OWN + "A,2024-06-13,two,", "the split 'two' is not a number"),
        (OWN + "A,2024-06-13,,5%", "the dividend '5%' is not a number"),
        (OWN + ",2024-06-13,2,", "the symbol is missing"),
        (daily("symbol,day,split", "A,{},1", 6), "line 2: .* 6 days in a row.* write real"),
        ("symbol,pay_date,record_date,amount\nA,2024-06-13,2024-06-10,1", "day, for the ex-date"),
        ("symbol,date,other,amount\nA,2024-06-13,2024-06-10,1", "either may be the ex-date"),
        ("symbol,day,split,divident\nA,2024-06-13,1,2", "'divident' has numbers"),
        ("symbol,day,split,Dividend (%)\nA,2024-06-13,1,2", "has numbers"),
        ("symbol,day,split,Dividend (pence)\nA,2024-06-13,1,2", "has numbers"),
        ("symbol,day,dividend,in\nA,2024-06-13,2,GBp", "'in' has codes"),
        ("symbol,day,dividend,currency\nBP.L,2024-06-13,2,USD", "gives a currency"),
        ("symbol,day,value\nA,2024-06-13,2", "no type says what they are"),
        ("symbol,day,split,ratio\nA,2024-06-13,2,3", "both 2 and 3 as its split"),
        ("symbol,day,split_to\nA,2024-06-13,2", "half of a ratio"),
        ("symbol,day,type,ratio\nA,2024-06-13,Reverse Split,10:1", "first: 1 for 10"),
        ("symbol,day,type,ratio\nA,2024-06-13,Bonus,1:2", "cannot tell what a 'Bonus'"),
        ("symbol,day,type,amount\nA,2024-06-13,Stock Dividend,0.05", "cannot tell what"),
    ],
)
def test_a_fault_or_a_doubt_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=f"my.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        (OWN + 'A,2024-06-13,,"2,500"', [Action(DAY, 1, 2500), Action(DAY, 1, 2.5)]),
        ("symbol;day;dividend\nA;2024-06-13;2.500", [Action(DAY, 1, 2.5), Action(DAY, 1, 2500)]),
        (OWN + "A,03/04/2024,2,", [Action(date(2024, 4, 3), 2), Action(date(2024, 3, 4), 2)]),
        (OWN + "A,2024-06-14T01:00Z,2,", [Action(DAY, 2)]),
        ("symbol,day,dividend,currency,tax\nA,2024-06-13,2,EUR,0.3", [Action(DAY, 1, 2)]),
        ("symbol,day,type,value\nA,2024-06-13,split,2\nA,2024-06-14,merger,3", [Action(DAY, 2)]),
        ("symbol,day,split,status\nA,2024-06-13,2,\nA,2024-06-14,3,Cancelled", [Action(DAY, 2)]),
        (
            "symbol,date,description,ratio,from_factor,to_factor\nA,2024-06-13,4-for-1,0.25,4,1",
            [Action(DAY, 4)],
        ),
    ],
)
def test_the_settings_that_a_refusal_offers_work_as_given(follow_refusal, text, readings):
    assert follow_refusal("actions", text) == [{"A": (action,)} for action in readings]


def test_options_name_the_symbol_and_the_columns(settings_for):
    line = 'actions = { file = "my.csv", symbol = "A", columns = "day=Stichtag,dividend=Brutto" }'
    assert settings_for(line, "Stichtag,Brutto\n2024-06-13,2").actions() == {
        "A": (Action(DAY, 1, 2),)
    }
    for line, message in (
        ('actions = { file = "my.csv", bar = "1h" }', "actions: bar applies only to .* prices"),
        ('actions = { file = "my.csv", tz = "Paris" }', "actions.tz"),
        ('actions = { file = "my.csv", columns = "dya=Stichtag" }', "Did you mean 'day'"),
        ("events = 3", "events: it is the name of a file"),
    ):
        with pytest.raises(InputError, match=message):
            settings_for(line).actions()


LATER = date(2024, 7, 1)
ADVISED = [
    Action(LATER),
    Action(LATER, split=0.1),
    Action(LATER, split=4 / 3),
    Action(LATER, dividend=2.125),
    Action(LATER, adjustment=1.724),
]


def follow_advice(text, advice):
    """Return a file's text after the edits that a piece of advice describes."""
    sentence, line = advice.split(":\n  ")
    if ending := re.match('add "(.*)" to the end of the header', sentence):
        header = re.search(r"(?im)^.*(symbol|ticker|code|date).*$", text)
        text = text[: header.end()] + ending[1] + text[header.end() :]
    return f"{text}\n{line}"


@pytest.mark.parametrize("text", [text for text, _ in LAYOUTS[6:]] + ["symbol;day;split"])
def test_following_the_advice_declares_the_action_and_changes_no_other(settings_for, read, text):
    settings = settings_for('actions = "my.csv"', text)
    before, file_format = settings.actions(), pickle.loads(pickle.dumps(settings.action_format()))
    for action in ADVISED:
        after = read(follow_advice(text, file_format.advice("B,C", action)))
        assert after == {**before, "B,C": (action,)}


def test_the_advice_fits_the_file_or_says_how_to_create_one(settings_for, tmp_path):
    series = '[series.s]\ninstrument = "A"\nstep = "1h"\nmodels = ["naive"]'
    file_format = settings_for('actions = "my.csv"', OWN, series).series("s").action_format
    assert file_format.advice("A", Action(DAY, 4)) == "add this line to my.csv:\n  A,2024-06-13,4,"
    assert file_format.advice("A", Action(DAY)).endswith("A,2024-06-13,1,")
    assert replace(file_format, separator=None).advice("A", Action(DAY, 0.1)) == (
        "add a row to my.csv with:\n  symbol = A, day = 2024-06-13, split = 1 for 10"
    )
    for action in ADVISED:
        sentence, *lines = settings_for("").action_format().advice("A", action).split("\n")
        (tmp_path / re.search(r"create (\S+)", sentence)[1]).write_text("\n".join(lines))
        line = re.search('actions = ".*?"', sentence)[0]
        assert settings_for(line).actions() == {"A": (action,)}


def test_a_file_of_one_symbol_can_take_a_line_for_another(settings_for):
    line, text = 'actions = { file = "my.csv", symbol = "A" }', "Date,Dividends\n2024-06-13,2"
    for symbol in "AB":
        advice = settings_for(line, text).action_format().advice(symbol, Action(LATER, 2))
        text = follow_advice(text, advice)
    assert settings_for(line, text).actions() == {
        "A": (Action(DAY, 1, 2), Action(LATER, 2)),
        "B": (Action(LATER, 2),),
    }
