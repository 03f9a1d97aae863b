"""One ridge regression with a variance for each column, by the route that is cheapest."""
