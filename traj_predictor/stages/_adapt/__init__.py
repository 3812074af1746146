"""Learning on the job: a stage sees the truth a few seconds after each prediction."""
