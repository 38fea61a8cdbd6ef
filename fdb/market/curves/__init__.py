"""From prices to one curve for each trading day.

A session is divided into slots of equal length, and a curve has one value for each slot. Start with
`spec`, whose `CurveSpec` has the rules. `builder` applies them to one session to give a `DayCurve`.
`bars` fits bars to the session's hours and slots, and `volume` sums the sizes traded in each slot.
`alignment` gives days with different hours the same slots, so that one model can fit them all.
"""
