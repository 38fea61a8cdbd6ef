"""fdb's own sources. Start at `settings`, which defines each of them.

`folders` and `binance_pull` hand over files; `binance_search` decides which dumps are needed, and
`binance` downloads them. `alpaca`, `bitstamp`, `yahoo` and `sql` are clients that are asked for
spans of time. The vendors' clients return the layout of `bar_frames`, and make their requests
through `http` or `yahoo_session`. `sql_engines` opens a user's database, and `sql_rows` fetches.
"""
