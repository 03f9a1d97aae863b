"""The default fit of a matrix of low rank."""
