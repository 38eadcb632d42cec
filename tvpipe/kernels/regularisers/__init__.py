"""The regularisers' parts of the iteration and of the gap. Each module has the same three.

`dual_step` ascends and projects along one row, and leaves in p the field whose divergence moves u.
`primal_step` moves any primal variables of the regulariser's own. `gap` gives one vector of pixels'
energy and share of the duality gap. `sizes` is the axes, the channels, and the axes in one norm.
"""
