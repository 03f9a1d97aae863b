"""Every tuned constant of the default fit.

Each was chosen on real tables and random studies. ``benchmarks/scripts/constants.py`` halves and
doubles each in turn, and shows what that costs. Constants that only trade time between two exact
ways to compute one thing stand beside their code.
"""

# The prior.
GRID_RATIO = 3.0  # Of neighbouring variances.
NULL_COUNT = 1.0  # The Dirichlet's pseudo-counts: at zero,
SLAB_COUNT = 8.0  # and shared by all other components. They keep a few columns near ridge.
N_EM_STEPS = 8  # For each solve. They cost about as much as a solve on 50 columns.
RIDGE_STEP = 2.0  # A smaller factor on the start's penalty is its last. Propagation mends the rest.

# Propagation.
DAMPING = 0.5  # The share of its way that a site moves.
TOLERANCE = 0.01  # Of the fit's own variance: the squared move that ends a run.
BLOCK_TOLERANCE = 0.003  # The same by blocks, of the noise's variance in each row.
MIN_FREE_SHARE = 0.3  # Of the residual's degrees of freedom, that learning the sites must leave.

# The economies.
FIRST_SET_SIZE = 64  # Columns. Gathering so many costs about a pass on a few thousand.
MAX_SET_SIZE = 1024  # A signal that fills so many is solved on all columns.
MIN_MERIT = 0.05  # The deviance by which a column must move the fit, to stay in the working set.
RESCREEN = 0.05  # The fall of the noise's variance, after which a pass may name other columns.
MIN_BACKGROUND_GAIN = 0.01  # The R² that a background must promise.
MAX_WEAK_CHI2 = 2.5  # Where the signal lies in stronger columns, a working set finds them.
STRONG_R2 = 0.05  # A column that explains so much is taken out before a background is judged.
CHEAP_GRAM = 5e7  # Operations of a few milliseconds. So small a table is solved on all columns.
NARROW = 256  # Columns. On a tall table, their Gram matrix costs about as much as screening.
TAIL_FENCE = 6.0  # Deviations. A background scales each column by its variance within them.
MIN_CARRIERS = 20.0  # Rows. Blocks can give no cavity to a column that fewer carry.

# The link.
MAX_PIECES = 24  # Of the spline.
KNOT_CORE = 1.5  # Mean deviations of the index, within which the knots are about evenly spaced.
MIN_BEND_ODDS = 5.0  # The log odds of a bend, for a step to follow it,
MAX_BEND_LEVERAGE = 0.5  # and the rows' mean leverage, beyond which that step would leak their y.
SLOPE_FLOOR = 0.05  # Levenberg's damping: the least weight of a row where the link is flat.
MAX_LOG_SLOPE = 2.0  # By which the line may stretch an index of log odds or log rates.
REACH = 1 / 3  # Deviations of the index, for each unit of signal to noise, that the link goes on.

# The outer step.
MIN_GAIN = 3e-3  # Of the held-out loss, for another step to follow.
PENALTY_SHARE = 0.5  # Of the cost of naming columns, by which that flatters a held-out loss.
MAX_DRIFT = 0.5  # Of a column's sum of squares under new weights, for the Gram matrix to be kept.
MIN_TAIL_GAIN = 10.0  # The deviance that Student's law must gain on the normal one.
MAX_GROUP_RATIO = 10.0  # Of the random intercept's variance to the noise's.

# Exact zeros may cost so much of y's variance, and of the noise's.
HARMLESS_R2 = 0.002
HARMLESS_SHARE = 0.005

# Signal.
MIN_SIGNAL_GAIN = 10.0  # The held-out deviance that shows one, where the test does not.
FREE_RUN = 2**16  # Entries of X times the test's p-value, under which a run is made in any case.
FREE_ENTRIES = 2**19  # The same for a stage of the search for an even link.
FAINT_TREND = 0.05  # The held-out R², under which that search is made,
SKEWED_TREND = 0.6  # and under which a trend may be that of an even link on skewed columns.
