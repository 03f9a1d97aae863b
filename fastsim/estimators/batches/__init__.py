"""The work of `fit_many`: in this process, over workers, and in a folder that resumes."""
