"""The settings of the iteration's kernels.

Where no other reason is given, a value was compared with others near it, by held-out R² on some
fifty public tables and by the error on simulated ones. Results vary slowly with all of them.
"""

from ..kernels.records import Rules

RULES = Rules(
    # The link.
    most_pieces=24.0,  # Enough for the paper's waviest link over the range of a t(5) index.
    knot_core=1.5,  # Knots are evenly spaced within so many mean deviations, and sparser beyond.
    knot_reach=30.0,  # A row farther out must not draw the inner knots away from the rest.
    steepest=3.0,  # An index is in y's units. Stretching a tiny one would stretch its leaks too.
    link_evidence=30.0,  # The deviance that a spline must gain before steps are taken under it.
    slope_floor=0.05,  # Of the mean squared slope. It damps the step where the link is flat.
    # The rows.
    weight_corner=2.0,  # Huber's, in scales of the errors: 99% efficient under normal noise.
    loss_corner=3.0,  # Wider for judging: the loss is the squared error unless tails are long.
    most_stretch=1.5,  # Of a row's step under an old weight. From two on, the steps would diverge.
    # The columns.
    seed=0.02,  # Expected columns. A lone one then needs a score of about √(2 log p) to count.
    damping=0.5,  # The share of the way that a variance moves in one iteration.
    least_shrink=1e-3,  # With less of a listed column seen, float32 would blur its score.
    # Progress.
    price_share=0.3,  # Of the price of the columns, added to the deviance within a run.
    least_gain=0.003,  # The share of the loss that an iteration must remove,
    price_noise=0.05,  # or the share of the price, as a changing set of columns jolts the loss.
    grace=4.0,  # After so many iterations the gain that is asked grows with their number.
    harmless_share=0.005,  # Of the loss, which exact zeros may cost.
)
