"""Backup schedules. Each module is one answer to which rows are backed up, and when."""
