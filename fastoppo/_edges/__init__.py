"""Where the package meets the outside: importers, built-in models and the command line."""
