"""What runs the parts: backups, and the learner through which every episode comes."""
