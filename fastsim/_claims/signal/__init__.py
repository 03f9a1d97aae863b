"""The test of signal: whether y depends on X at all. docs/uncertainty.md says what it assumes."""
