"""Set-up, training data and generated files. Not shipped."""
