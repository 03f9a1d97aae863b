"""Estimators that folds stop early: the paper's, the least-squares flow, and matrix sensing."""
