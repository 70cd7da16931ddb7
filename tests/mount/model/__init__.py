"""
The model test: the same random steps on a drowse mount and on plain ext4 must give the same
results. `generator` invents steps, `side` performs them and `pair` compares; `sequential` and
`concurrent` add what can happen to drowse meanwhile.
"""
