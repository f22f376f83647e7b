"""The cohort engine: Markov models, projected cycle by cycle.

A projection passes through these modules in turn.

1. `markov` takes the model. `transitions` reads its layout, `entries` converts its units, and
   `arguments` reads the start, the horizon and the outcomes.
2. `setup` holds all of that as plain data, with each input in its place (`slots`).
3. `planning` puts the inputs on the projection's axes (`gridded`) and adds `tunnels`.
4. `engine` runs the cycles, with the `matrices` and with the amounts of `valuation`.
5. `projection` is the result, whose numbers come from `quantities`.

The axes of arrays have the same names throughout.

    cohort:   people of one exact age at time 0, who grow older together
    age:      the ages at which an input was looked up; cohorts with equal values share one
    stratum:  one combination of labels, such as a sex under a strategy
    state:    a state as the user named it
    tunnel:   a state, split by the time spent in it wherever an input depends on that
    from, to: the tunnel states at the two ends of a move
    draw:     always the last axis, so that the innermost loops are long
"""
