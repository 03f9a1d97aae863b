"""The default fit and its claims, from each column's z and the columns' correlations."""
