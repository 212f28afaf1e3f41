"""Every modelled cost, in nanoseconds. They choose methods and size blocks, and never touch a law.

No clock is read, so that a plan depends on its problem alone.
"""

# Dense samples, for each value: drawn flat, from a box or from a table; given a digit; raised to a
# power; in a dot product; passed through a composed program; written out.
FLAT_DRAW, BOX_DRAW, TABLE_DRAW = 0.7, 1.9, 3.5
DIGIT, POWER, PRODUCT, PASSED_VALUE, OUTPUT = 0.6, 2.0, 0.25, 2.0, 1.2
# For each proposal: its fixed part, and more for digits, a list of signs or a user's completion.
PROPOSAL, DIGITS, SIGN_SEARCH, COMPLETION = 8.0, 30.0, 60.0, 60.0
# For each pivot's density, alone, in a system, and in a system of boxes; each rival; each gamma of
# a small shape.
DENSITY, SYSTEM_PIVOT, BOX_PIVOT, RIVAL, BOOST = 25.0, 20.0, 2.0, 8.0, 12.0
# Not a time: about how many of a system's pivots a rejected proposal reaches.
PIVOTS_TRIED = 3
# For the sine and cosine of a point on a circle.
ANGLE = 25.0
# In the walk: the fixed part of a proposal, and each term. One that may be zero counts twice.
WALK, WALKED_TERM = 30.0, 12.0
# In the walk back through a table: for a split, and for each outcome looked at.
SPLIT, OUTCOME = 10.0, 2.0

# Many problems. In a kernel that plans each, for each coordinate: its record, its range, the tilt
# of a box, and any other envelope; then a draw from a box, and from an envelope.
OWN_RECORD, RANGE, BOX_TILT, ENVELOPE, OWN_BOX, OWN_DRAW = 50.0, 10.0, 50.0, 4000.0, 12.0, 30.0
# Shares: for a problem, and for each gamma and each count in it.
SHARES, GAMMA_SHARE, COUNTED_SHARE = 60.0, 8.0, 30.0
# For an ordinary program: to begin a block, and to plan it.
BEGINNING, PLANNING = 1e5, 1e7

# Components: the fixed part of a proposal, one entry of output, and one of a conjugate.
COMPONENT_PROPOSAL, COMPONENT_ENTRY, CONJUGATE_ENTRY = 20.0, 8.0, 6.0
# A rare size that occurs, and a common one: of one kind, by inversion and its steps, by rejection.
RARE_SIZE, ONE_KIND, INVERSION, INVERSION_STEP, REJECTION = 20.0, 3.5, 10.0, 3.0, 130.0
# In their tables: a size within the cache and beyond it, and each component.
CACHED_SIZE, UNCACHED_SIZE, COMPONENT = 5.0, 25.0, 2.5
SELF_SIMILAR_ROW, SELF_SIMILAR_ENTRY = 200.0, 30.0

# Labelled structures: a step of each method, and counting, sorting and storing an accepted part.
PART_STEP, FELLER_STEP, STICK_STEP, URN_STEP, TALLY = 15.0, 30.0, 200.0, 200.0, 15.0
# Plane partitions: scattering one cube and applying the bijection.
CUBE = 15.0

# Tables with fixed margins. Drawing: a cell of a counted table, and a product in a convolution.
WALKED_CELL, CONVOLVED = 7.0, 0.4
# Through the dense planner: a cell of a proposal; in planning, a cell for each pair of equations.
GROUPED_CELL, ELIMINATED = 15.0, 3.0
# Counting them: a cell's step, each of its edges, and each column of an edge's state.
COUNTING_STEP, EDGE, EDGE_COLUMN = 1.5e5, 150.0, 12.0
# Bounding them: for each row and term in fitting the tilts; for each row, entry at a node and term
# at a node in one bound; and for each cell in fitting the remainders.
TILTED_ROW, TILTED_TERM = 4e5, 300.0
BOUND_ROW, BOUND_NODE, BOUND_TERM, GRID_CELL = 5e5, 60.0, 1.0, 3e3
