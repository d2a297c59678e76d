"""Taking a model to data: filters, likelihoods and posteriors."""
