"""Keeps track of which subject a name stands for, as settings files come and change.

Start with `declaring`, which every job that forecasts calls first. `registry` has the state of each
name, `ownership` keeps one file from overwriting another's subject, `renames` carries a record over
to a new name, and `retire` ends one.
"""
