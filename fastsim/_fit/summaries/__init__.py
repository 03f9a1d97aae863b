"""The default fit and its inference, from each column's z and the columns' correlations."""
