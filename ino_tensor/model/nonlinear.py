"""Training for forms that are polynomial in u."""
