"""Every tuned constant of the default fit.

Each was chosen on real tables and random studies. ``benchmarks/scripts/constants.py`` halves and
doubles each in turn, and shows what that costs. Constants that only trade time between two exact
ways to compute one thing stand beside their code.
"""

# The prior.
GRID_RATIO = 3.0  # The ratio of neighbouring variances in the grid.
NULL_COUNT = 1.0  # The Dirichlet's pseudo-counts: at zero,
SLAB_COUNT = 8.0  # and shared by all other components. They keep a few columns near ridge.
N_EM_STEPS = 8  # For each solve. They cost about as much as a solve on 50 columns.
RIDGE_STEP = 2.0  # The start's penalty is final once it changes by a smaller factor.

# Propagation.
DAMPING = 0.5  # The share of a full update that a site takes.
TOLERANCE = 0.01  # A run ends at a squared change below this share of the fit's variance.
BLOCK_TOLERANCE = 0.003  # The same for the block solver, relative to the noise variance per row.
MIN_FREE_SHARE = 0.3  # The least share of residual degrees of freedom left after learning sites.

# The solvers.
FIRST_SET_SIZE = 64  # Columns. Gathering so many costs about a pass on a few thousand.
MAX_SET_SIZE = 1024  # A signal that fills so many is solved on all columns.
MIN_MERIT = 0.05  # The deviance by which a column must move the fit, to stay in the working set.
RESCREEN = 0.05  # A fall of this share in the noise variance calls for a new screening pass.
MIN_BACKGROUND_GAIN = 0.01  # The least estimated gain in R² for which a dense background is fitted.
MAX_WEAK_CHI2 = 2.5  # Where the signal lies in stronger columns, a working set finds them.
STRONG_R2 = 0.05  # A column that explains so much is taken out before a background is judged.
CHEAP_GRAM = 5e7  # Operations of a few milliseconds. So small a table is solved on all columns.
NARROW = 256  # Columns. On a tall table, their Gram matrix costs about as much as screening.
TAIL_FENCE = 6.0  # Standard deviations. A background scales columns by their variance within it.
MIN_CARRIERS = 20.0  # Rows. The block solver gives no cavity to a column with fewer carriers.

# The link.
MAX_PIECES = 24  # Of the spline.
KNOT_CORE = 1.5  # Mean deviations of the index, within which the knots are about evenly spaced.
MIN_BEND_ODDS = 5.0  # The log odds of a nonlinear link, for a step to use it,
MAX_BEND_LEVERAGE = 0.5  # and the rows' mean leverage, beyond which that step would leak their y.
SLOPE_FLOOR = 0.05  # Levenberg's damping: the least weight of a row where the link is flat.
MAX_LOG_SLOPE = 2.0  # The largest slope of a linear link on the log odds or log rate scale.
REACH = 1 / 3  # How far the link extrapolates: index deviations per unit of signal to noise.

# The outer step.
MIN_GAIN = 3e-3  # The relative fall in held-out loss needed for another step.
PENALTY_SHARE = 0.5  # The optimism of a held-out loss, as a share of the extended-BIC penalty.
MAX_DRIFT = 0.5  # The relative change in a column's sum of squares that renews the Gram matrix.
MIN_TAIL_GAIN = 10.0  # The deviance that Student's law must gain on the normal one.
MAX_GROUP_RATIO = 10.0  # The largest ratio of the random intercept's variance to the noise's.

# Setting coefficients to exactly zero may lose these shares of y's variance and of the noise's.
HARMLESS_R2 = 0.002
HARMLESS_SHARE = 0.005

# Signal.
MIN_SIGNAL_GAIN = 10.0  # The gain in held-out deviance that shows a signal if the test does not.
FREE_RUN = 2**16  # Fit in any case if the test's p-value times the entries of X is under this.
FREE_ENTRIES = 2**19  # The same for a stage of the search for an even link.
FAINT_TREND = 0.05  # The held-out R², under which that search is made,
SKEWED_TREND = 0.6  # and under which a trend may be that of an even link on skewed columns.
