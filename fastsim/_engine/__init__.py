"""The default fit: expectation propagation under a prior that is learnt by empirical Bayes.

docs/method.md has the equations, and names the function of each. Start at `ep.loop.iterate`.
"""
