"""What every layer may use: checks, threads, progress and stored formats."""
