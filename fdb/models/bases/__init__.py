"""Ways to reduce curves to a few components."""
