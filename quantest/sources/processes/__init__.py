"""Child processes, none of which may outlive the run."""
