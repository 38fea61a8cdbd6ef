"""Reads and writes prices, and the reference data that goes with them.

Prices are stored by instrument, bar length, UTC day and version. Start with `days`, which has those
versions and the loads that made them. `chunks` has the arrays of prices, and `new_days` writes days
that had none. `retractions` records loads that were taken back, and `data_checks` the warnings
about prices. `reference_data` has the splits, dividends and events that the user declared,
`source_actions` those that sources gave, and `reported_actions` those that files of prices mention.
`currencies` has each instrument's currency.
"""
