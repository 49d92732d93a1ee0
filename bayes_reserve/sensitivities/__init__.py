"""One model under many priors."""
