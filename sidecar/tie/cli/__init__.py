"""The `tie` command. One module a subcommand, each importing its heavy parts only when run."""
