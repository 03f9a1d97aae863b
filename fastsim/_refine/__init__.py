"""What follows the start: the fit without folds for vectors, and the refinement of a rank."""
