"""A cohort's statistics."""
