"""When instruments trade.

Start with `calendar.Calendar`, which gives a `sessions.Session` for each trading day. `exchanges`
wraps the exchange-calendars library, `inference` guesses an exchange from the times of prices,
`weeks` guesses the days and hours of other markets, and `periods` has the years and quarters of
pairs.
"""
