"""Checks for prices that are probably wrong.

The data check runs before every fit. Start at `anomalies`, which finds the doubtful days in an
instrument's `daily_prices`. `peers` sets aside the jumps that the market shared, and `warnings`
says what may have caused the rest. `materiality` helps to measure what they do to a forecast.

Apart from that check, `spikes` is the optional filter for bad prints, and `outliers` finds signs
that a whole load was a mistake while it can still be undone.
"""
