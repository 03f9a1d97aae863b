"""What a fit does about its rows: before a run, and after one."""
