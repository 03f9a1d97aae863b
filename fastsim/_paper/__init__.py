"""Estimators stopped early by cross-validation: the paper's, the flow, and matrix sensing."""
