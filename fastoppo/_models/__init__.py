"""What is learned about: MDPs, features, adversaries and exact planning."""
