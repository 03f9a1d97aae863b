"""How sure a fit is: a stage of its own, on top of the fitted link. `stage.infer` leads it."""
