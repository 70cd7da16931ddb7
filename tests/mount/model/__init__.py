"""
The model test: the same random steps on a drowse mount and on a plain disk must give the same
results. `generator` invents steps, `side` performs them and `pair` compares; `sequential` and
`concurrent` add what can happen to drowse meanwhile.
"""

# With this in its environment the daemon checks its invariants after every step, and aborts if one
# does not hold.
CHECK_INVARIANTS = {"DROWSE_CHECK_INVARIANTS": "1"}
