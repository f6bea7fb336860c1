"""The public models: MDPs, features and adversaries."""
