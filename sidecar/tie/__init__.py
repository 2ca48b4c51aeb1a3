"""TIE. Use it through the `tie` command: modules that start with an underscore are private."""
