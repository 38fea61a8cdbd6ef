"""What prices mean: calendars, corporate actions and events, curves, returns and data checks.

Nothing here reads a file or the database. The data flows through the subpackages in this order:

- `prices` holds ticks and bars in memory, and merges new ones with stored ones.
- `calendars` says when an instrument trades.
- `curves` turns a session's prices into a curve. Start with `curves.spec`.
- `returns` aligns several instruments on common days, for portfolios and pairs.

`actions` adjusts for corporate actions, and `action_format` words the advice to declare one.
`events` places scheduled events in a day's slots.
`checks` finds prices that are probably wrong.
"""
