"""Second halves for dense samples. Their proofs are in `planning.dense.halves`.

A half's `complete_*` sets `batch.log_ratio`, the log of each proposal's chance of acceptance. Its
`finish_*`, if it has one, fills in what only an accepted proposal needs. `row` indexes the batch.
"""
